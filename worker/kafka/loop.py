"""The member's loop: poll, let each unit work, and commit them all together when it is time."""

import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Final

import structlog
from confluent_kafka import Consumer, TopicPartition

from worker.config import Settings
from worker.core.status import WorkerStatus
from worker.kafka.assignment import Assignment, Places
from worker.kafka.inflow import distribute
from worker.kafka.offsets import Place
from worker.kafka.partition import Partition
from worker.kafka.router import least_input
from worker.kafka.survey import Surveyor
from worker.kafka.topics import Topics
from worker.kafka.transaction import CommitFailed, Committer, Transaction
from worker.kafka.unit import Tick
from worker.state.journal import DamagedStateError

_BATCH: Final = 4000
_POLL_S: Final = 0.02
_HELD_RECORDS: Final = 800_000  # shared between the lanes, of which at most half wait at a time
_HELD_AT_LEAST: Final = 5000
_COMMIT_RECORDS: Final = 400_000
_COMMIT_AT_MOST_S: Final = 0.1
_COMMIT_AT_LEAST_S: Final = 1.0
_CHECKPOINT_S: Final = 30.0

log = structlog.get_logger()


class Loop:
    """With a `goal`, it is `finished` once the whole group has committed up to those offsets."""

    def __init__(
        self,
        settings: Settings,
        topics: Topics,
        consumer: Consumer,
        assignment: Assignment,
        surveyor: Surveyor,
        goal: Mapping[Place, int] | None,
    ) -> None:
        self.finished = False
        self.status = WorkerStatus(time.monotonic())
        self._interval_s = settings.output.interval / 1000
        self._topics = topics
        self._consumer = consumer
        self._assignment = assignment
        self._surveyor = surveyor
        self._goal = goal
        self._committer = Committer(settings, consumer)
        self._published_at = self._committed_at = time.monotonic()
        self._uncommitted = self._taken = self._commits = self._aborts = 0
        self._commit_s = 0.0

    def step(self) -> None:
        self._assignment.advance()
        messages = self._consumer.consume(_BATCH, 0 if self._taken >= 2 * _BATCH else _POLL_S)
        distribute(messages, self._assignment.lanes)
        caught_up = self._work(queue_drained=len(messages) < _BATCH)

        now, ending = time.monotonic(), self._has_reached_goal()
        interval_s = min(self._interval_s, _COMMIT_AT_MOST_S) if ending else self._interval_s
        publishing = now >= self._published_at + interval_s
        if publishing:
            self.publish()
        if (publishing or self._is_commit_due(now, caught_up)) and self.commit():
            self._checkpoint_what_is_due()
            self.finished = publishing and ending and self._is_group_finished()

    def publish(self) -> None:
        self._published_at = time.monotonic()
        for partition in self._assignment.partitions():
            partition.task.publish_changed()
            if partition.pooler:
                partition.pooler.publish()

    def commit(self) -> bool:
        """If it fails, memory is ahead of Kafka, and every unit starts again from its journal."""
        assignment, transaction = self._assignment, Transaction()
        self._committed_at = began = time.monotonic()
        for unit in assignment.units.values():
            unit.prepare(transaction)
        succeeded = True
        try:
            if transaction.offsets:
                self._committer.commit(transaction)
                seconds = time.monotonic() - began
                self._commits, self._commit_s = self._commits + 1, self._commit_s + seconds
                log.debug("committed", records=self._uncommitted, seconds=round(seconds, 3))
            else:
                self._committer.poll()
        except CommitFailed as failure:
            log.warning("commit failed, so restoring from the journal", cause=str(failure))
            self._aborts, succeeded = self._aborts + 1, False
            assignment.reset(assignment.units)
        for unit in assignment.units.values():
            unit.committed()
        self._uncommitted = 0
        self._note_status()
        return succeeded

    def on_assign(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        log.info("assigned", partitions=_names(partitions))
        self._assignment.add(_places(partitions))

    def on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        log.info("revoked", partitions=_names(partitions))
        self.hand_over(_places(partitions))
        self._assignment.remove(_places(partitions))

    def on_lost(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        log.warning("lost to another member", partitions=_names(partitions))
        self._assignment.remove(_places(partitions))
        self._assignment.in_group = False

    def hand_over(self, places: Collection[Place]) -> None:
        """Commit, and leave these partitions' directories ready for a quick return."""
        if self._assignment.units and self.commit():
            for partition in self._assignment.partitions():
                if any(lane.place in places for lane in partition.lanes):
                    self._checkpoint(partition)

    def _work(self, queue_drained: bool) -> bool:
        """Returns whether there is nothing more to do just now."""
        assignment, survey = self._assignment, self._surveyor.latest()
        routers = assignment.routers()
        least = least_input(self._topics, survey, routers) if routers else None
        budget = max(_HELD_AT_LEAST, _HELD_RECORDS // max(1, len(assignment.lanes)))
        tick = Tick(survey, queue_drained, budget, least)
        self._taken = 0
        for places, unit in list(assignment.units.items()):
            with self._rebuilding_if_damaged(places):
                self._taken += unit.work(tick)
        self._uncommitted += self._taken
        return queue_drained and self._taken < _BATCH

    def _is_commit_due(self, now: float, caught_up: bool) -> bool:
        waited_s, assignment = now - self._committed_at, self._assignment
        if waited_s >= _COMMIT_AT_LEAST_S or self._uncommitted >= _COMMIT_RECORDS:
            return True
        if caught_up and waited_s >= _COMMIT_AT_MOST_S:
            return any(unit.has_output() for unit in assignment.units.values()) or self._is_full()
        return self._is_full()

    def _is_full(self) -> bool:
        limit = self._assignment.spill_bytes()
        partitions = self._assignment.partitions()
        return self._uncommitted > 0 and any(it.bytes_unspilled() > limit for it in partitions)

    def _checkpoint_what_is_due(self) -> None:
        """Of those that are only old, one at a time, so that no update waits for them all."""
        limit, partitions = self._assignment.spill_bytes(), self._assignment.partitions()
        due = [it for it in partitions if it.bytes_unspilled() > limit]
        old = [it for it in partitions if time.monotonic() - it.checkpointed_at > _CHECKPOINT_S]
        for partition in due or sorted(old, key=lambda it: it.checkpointed_at)[:1]:
            self._checkpoint(partition)
        self._assignment.tidy()

    def _checkpoint(self, partition: Partition) -> None:
        with self._rebuilding_if_damaged(tuple(lane.place for lane in partition.lanes)):
            partition.checkpoint()

    @contextmanager
    def _rebuilding_if_damaged(self, places: Places) -> Iterator[None]:
        try:
            yield
        except DamagedStateError as error:
            log.warning("rebuilding state", partition=places[0].partition, cause=str(error))
            self._assignment.reset([places], damaged=True)

    def _has_reached_goal(self) -> bool:
        goal, units = self._goal, self._assignment.units.values()
        if goal is None or not self._assignment.is_running():
            return False
        return all(unit.has_reached(goal) for unit in units)

    def _is_group_finished(self) -> bool:
        """A member that left sooner could strand a partition that is on its way to it."""
        goal, assignment, survey = self._goal or {}, self._assignment, self._surveyor.latest()
        poolers = [partition.pooler for partition in assignment.partitions() if partition.pooler]
        return (
            assignment.is_running()
            and all(pooler.has_reached(goal) for pooler in poolers)
            and all(at in assignment.lanes or survey.is_read(at, end) for at, end in goal.items())
        )

    def _note_status(self) -> None:
        assignment, ends = self._assignment, self._surveyor.latest().ends
        pools = [partition.pooler.pool for partition in assignment.partitions() if partition.pooler]
        self._surveyor.eager = bool(pools or self._topics.shuffle or self._goal)
        self.status = WorkerStatus(
            taken_at=time.monotonic(),
            in_group=assignment.in_group,
            partitions={it.number: it.status(ends) for it in assignment.partitions()},
            restoring=assignment.restoring(),
            pooled_updates=[update for pool in pools for update in pool.latest_updates()],
            open_alerts=[alert for pool in pools for alert in pool.open_alerts()],
            commits=self._commits,
            aborts=self._aborts,
            commit_seconds=self._commit_s,
        )


def _places(partitions: list[TopicPartition]) -> list[Place]:
    return [Place(partition.topic, partition.partition) for partition in partitions]


def _names(partitions: list[TopicPartition]) -> list[str]:
    return list(map(str, _places(partitions)))
