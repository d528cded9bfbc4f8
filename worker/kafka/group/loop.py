"""The member's loop: poll, let each unit work, and decide when to publish and to commit."""

import time
from typing import Final

import structlog
from confluent_kafka import Consumer, TopicPartition

from worker.config import Settings
from worker.kafka.group.assignment import Assignment
from worker.kafka.group.commits import Commits
from worker.kafka.group.goal import Goal
from worker.kafka.offsets import Place
from worker.kafka.reading.inflow import distribute
from worker.kafka.survey import Surveyor
from worker.kafka.topics import Topics
from worker.kafka.units.router import least_input
from worker.kafka.units.unit import Tick
from worker.kafka.writing.transaction import Committer

_BATCH: Final = 8000
_SIP: Final = 400  # messages, which are decoded and freed while they are in the processor's cache
_POLL_S: Final = 0.02
_HELD_RECORDS: Final = 800_000  # shared between the lanes, of which at most half wait at a time
_HELD_AT_LEAST: Final = 5000
_COMMIT_RECORDS: Final = 300_000
_SHORTEST_COMMIT_GAP_S: Final = 0.1
_LONGEST_COMMIT_GAP_S: Final = 1.0

log = structlog.get_logger()


class Loop:
    """With a `goal`, it is `finished` once the whole group has committed that far."""

    def __init__(
        self,
        settings: Settings,
        topics: Topics,
        consumer: Consumer,
        committer: Committer,
        assignment: Assignment,
        surveyor: Surveyor,
        goal: Goal | None,
    ) -> None:
        self.finished = False
        self.commits = Commits(committer, assignment, surveyor)
        self._interval_s = settings.output.interval / 1000
        self._topics = topics
        self._consumer = consumer
        self._assignment = assignment
        self._surveyor = surveyor
        self._goal = goal
        self._published_at = time.monotonic()
        self._uncommitted = self._taken = 0

    def step(self) -> None:
        self.commits.poll()
        if not self.commits.is_open:  # a restore must not race with this worker's own commit
            self._assignment.advance()
        caught_up = self._work(self._poll())

        now, ending = time.monotonic(), self._has_reached_goal()
        interval_s = min(self._interval_s, _SHORTEST_COMMIT_GAP_S) if ending else self._interval_s
        publishing = now >= self._published_at + interval_s
        if publishing:
            self._published_at = now
            for partition in self._assignment.partitions():
                partition.publish()
        if publishing or self._is_commit_due(now, caught_up):
            self._uncommitted = 0
            committed = self.commits.commit(wait=caught_up or ending)
            self.finished = committed and publishing and ending and self._is_group_finished()

    def on_assign(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._assignment.add(_places(partitions, "assigned"))

    def on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        places = _places(partitions, "revoked")
        self.commits.hand_over(places)
        self._assignment.remove(places)

    def on_lost(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        places = _places(partitions, "lost to another member")
        self.commits.finish()  # now, while the broker will refuse it
        self._assignment.remove(places)
        self._assignment.in_group = False

    def _poll(self) -> bool:
        """Returns whether the consumer's queue was drained."""
        # One deadline for all the sips, or steady traffic would keep each waiting in turn.
        deadline = time.monotonic() + (0 if self._taken >= 2 * _BATCH else _POLL_S)
        sip = min(_SIP, _BATCH)
        for _ in range(_BATCH // sip):
            timeout_s = max(0.0, deadline - time.monotonic())
            if distribute(self._consumer.consume(sip, timeout_s), self._assignment.lanes) < sip:
                return True
        return False

    def _work(self, queue_drained: bool) -> bool:
        """Returns whether there is nothing more to do just now."""
        assignment, survey = self._assignment, self._surveyor.latest()
        routers = assignment.routers()
        self._surveyor.eager = bool(self._topics.shuffle or self._goal or assignment.poolers())
        least = least_input(self._topics, survey, routers) if routers else None
        budget = max(_HELD_AT_LEAST, _HELD_RECORDS // max(1, len(assignment.lanes)))
        tick = Tick(survey, queue_drained, budget, least)
        self._taken = 0
        for places, unit in list(assignment.units.items()):
            with assignment.rebuilding_if_damaged(places):
                self._taken += unit.work(tick)
        self._uncommitted += self._taken
        return queue_drained and self._taken < _BATCH

    def _is_commit_due(self, now: float, caught_up: bool) -> bool:
        waited_s, units = now - self.commits.begun_at, self._assignment.units.values()
        if waited_s >= _LONGEST_COMMIT_GAP_S or self._uncommitted >= _COMMIT_RECORDS:
            return True
        if self._uncommitted and self.commits.is_memory_full():
            return True
        has_time = caught_up and waited_s >= _SHORTEST_COMMIT_GAP_S
        return has_time and any(unit.has_output() for unit in units)

    def _has_reached_goal(self) -> bool:
        goal, units = self._goal, self._assignment.units.values()
        if goal is None or not self._assignment.is_running():
            return False
        return all(unit.has_reached(goal.ends) for unit in units)

    def _is_group_finished(self) -> bool:
        goal, assignment = self._goal, self._assignment
        return (
            goal is not None
            and assignment.is_running()
            and all(pooler.has_reached(goal.ends) for pooler in assignment.poolers())
            and goal.is_met_elsewhere(self._surveyor.latest(), assignment.lanes)
        )


def _places(partitions: list[TopicPartition], event: str) -> list[Place]:
    places = [Place(partition.topic, partition.partition) for partition in partitions]
    log.info(event, partitions=list(map(str, places)))
    return places
