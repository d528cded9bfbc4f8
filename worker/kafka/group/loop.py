"""The poll loop: consume, let each task process, and decide when to publish and to commit."""

from collections.abc import Collection, Mapping, Set
from typing import Final

import structlog
from confluent_kafka import Consumer
from confluent_kafka import TopicPartition as ClientPartition

from worker.config import Settings
from worker.kafka.buffer import distribute
from worker.kafka.group.assignment import Assignment
from worker.kafka.group.commits import Commits, CommitState
from worker.kafka.group.heartbeats import HeartbeatWatch
from worker.kafka.monitor import OffsetMonitor, OffsetSnapshot, Pace
from worker.kafka.offsets import TopicPartition
from worker.kafka.tasks.repartition import Pacer
from worker.kafka.tasks.task import Poll
from worker.kafka.transaction import MOST_BYTES, Committer
from worker.notify.courier import Courier

_BATCH: Final = 8000
_SLICE: Final = 400  # messages, which are decoded and freed while they are in the processor's cache
_POLL_S: Final = 0.02
_LIVE_POLL_S: Final = 0.1
_RESTING_POLL_S: Final = 0.2
_REST_AFTER_S: Final = 2.0
_HELD_RECORDS: Final = 800_000  # divided between the buffers, of which at most half wait at a time
_HELD_AT_LEAST: Final = 5000
_COMMIT_RECORDS: Final = 300_000
_TURN_BYTES: Final = 4_000_000  # of load, after which the other tasks get their turn
_SHORTEST_COMMIT_GAP_S: Final = 0.1
_LONGEST_COMMIT_GAP_S: Final = 1.0
# In a backlog, updates by the clock are out of date as they are made. They get this much of it.
_PUBLISHING_SHARE: Final = 0.01
_LONGEST_PUBLISHING_GAP_S: Final = 10.0

log = structlog.get_logger()


class Goal:
    """Where `--exit-at-end` stops: the inputs' `ends` at the start, and all shuffled from those."""

    def __init__(self, ends: Mapping[TopicPartition, int]) -> None:
        self.ends = ends
        self._shuffle_ends: Mapping[TopicPartition, int] = {}

    def is_met_elsewhere(self, snapshot: OffsetSnapshot, held: Collection[TopicPartition]) -> bool:
        """Whether the group is done with every partition that this member does not hold.

        One that left sooner could strand a partition that is on its way to it.
        """
        if not self._shuffle_ends and all(snapshot.is_read(*end) for end in self.ends.items()):
            self._shuffle_ends = snapshot.shuffle_ends
        ends = {**self.ends, **self._shuffle_ends}
        return all(
            tp in held or (tp in ends and snapshot.is_read(tp, ends[tp]))
            for tp in (*self.ends, *snapshot.shuffle_ends)
        )


class Loop:
    """A member's poll loop. With a `goal`, it is `finished` once the group has got that far."""

    def __init__(
        self,
        consumer: Consumer,
        committer: Committer,
        assignment: Assignment,
        monitor: OffsetMonitor,
        heartbeats: HeartbeatWatch,
        goal: Goal | None,
        courier: Courier,
    ) -> None:
        self.finished = False
        self.commits = Commits(committer, assignment, monitor)
        self._interval_s = assignment.settings.output.interval / 1000
        self._clock = assignment.clock
        self._consumer = consumer
        self._assignment = assignment
        self._monitor = monitor
        self._heartbeats = heartbeats
        self._goal = goal
        self._pacer = Pacer(assignment.topics)
        self._published_at = self._active_at = self._clock.now()
        self._publishing_s = 0.0
        self._uncommitted = self._load = 0  # since the last commit: records, and bytes to write
        self._is_busy = False  # whether the last turn left work that needs no new message
        self._is_live = False  # whether it left none, and none waits for a restore or a goal
        self._first_turn = 0
        self._courier = courier

    def step(self) -> None:
        """One turn. The rebalance callbacks below run inside its `consume`."""
        self.commits.poll()
        self._deliver()
        if asks := self._monitor.latest().asks:
            self._answer(asks)
        if not self.commits.is_open:  # a restore must not race with this worker's own commit
            self._assignment.advance(asks)
        caught_up = self._process(self._poll())

        now, ending = self._clock.now(), self._has_reached_goal()
        interval_s = min(self._interval_s, _SHORTEST_COMMIT_GAP_S) if ending else self._interval_s
        if not (caught_up or ending):
            affordable_s = self._publishing_s / _PUBLISHING_SHARE
            interval_s = max(interval_s, min(affordable_s, _LONGEST_PUBLISHING_GAP_S))
        publishing = now >= self._published_at + interval_s
        if publishing:
            self._published_at = now
            for task in self._assignment.join_tasks():
                task.publish()
            self._publishing_s = self._clock.now() - now
        is_due = publishing or self._is_commit_due(now)
        if is_due or (caught_up and self._is_output_waiting(now)):
            self._uncommitted = 0 if is_due else self._uncommitted
            outcome = self.commits.commit(wait=caught_up or ending, of_all=is_due)
            committed = outcome is CommitState.COMMITTED
            self.finished = committed and publishing and ending and self._is_group_finished()
        if publishing:
            tasks, ends = self._assignment.join_tasks(), self._monitor.latest().ends
            self._assignment.findings.look(tasks, ends, last=self.finished)
        self._heartbeats.check(self._monitor.latest(), self._assignment.held)

    def on_assign(self, _: Consumer, partitions: list[ClientPartition]) -> None:
        self._assignment.add(_tps(partitions, "assigned"))

    def on_revoke(self, _: Consumer, partitions: list[ClientPartition]) -> None:
        tps = _tps(partitions, "revoked")
        self.commits.hand_over(tps)
        self._assignment.revoke(tps)

    def on_lost(self, _: Consumer, partitions: list[ClientPartition]) -> None:
        tps = _tps(partitions, "lost to another member")
        self.commits.finish()  # now, while the broker will refuse it
        self._assignment.remove(tps)
        self._assignment.in_group = False

    def take_up(self, settings: Settings) -> None:
        """Go on under these, from the state directory, and without leaving the group."""
        self.commits.hand_over(self._assignment.buffers)
        self._assignment.take_up(settings)

    def leave(self) -> None:
        self._deliver()
        self.commits.hand_over(self._assignment.buffers)

    def _deliver(self) -> None:
        """Send only what is committed, and forget only what is delivered: so, at least once."""
        self._courier.offer(self._assignment.settings.notify, self.commits.status.undelivered)
        for pool in self._assignment.pools() if self._courier.delivered else ():
            pool.acknowledge(self._courier.delivered)

    def _answer(self, asks: Set[int]) -> None:
        """Restart the tasks that owe a shard their holdings, which only a restore can give."""
        ids = [it.id for it in self._assignment.join_tasks() if not asks <= it.writer.answered]
        if ids:
            log.info("sending the pool its pairs anew", partitions=[id[0].partition for id in ids])
            self.commits.hand_over({tp for id in ids for tp in id})
            self._assignment.reset(ids)

    def _poll(self) -> bool:
        """Returns whether the consumer's queue was drained."""
        # One deadline for all the slices, or steady traffic would keep each waiting in turn.
        deadline = self._clock.now() + self._wait_s()
        count = min(_SLICE, _BATCH)
        for _ in range(_BATCH // count):
            timeout_s = max(0.0, deadline - self._clock.now())
            messages = self._consumer.consume(count, timeout_s)
            if distribute(messages, self._assignment.buffers) < count:
                return True
        return False

    def _wait_s(self) -> float:
        """How long to gather messages. Live traffic costs less in a few turns than in many."""
        if self._is_busy:
            return 0
        if self._is_resting():
            return _RESTING_POLL_S
        if not self._is_live:
            return _POLL_S
        until_publishing_s = self._published_at + self._interval_s - self._clock.now()
        return max(_POLL_S, min(_LIVE_POLL_S, self._interval_s / 10, until_publishing_s))

    def _process(self, queue_drained: bool) -> bool:
        """Returns whether there is nothing more to do just now."""
        assignment, snapshot = self._assignment, self._monitor.latest()
        waits_on_ends = bool(assignment.topics.shuffle or self._goal or assignment.pool_runners())
        pace = Pace.EAGER if waits_on_ends else Pace.RELAXED
        self._monitor.set_pace(Pace.RESTING if self._is_resting() else pace)
        self._pacer.look(snapshot, assignment.repartition_tasks())
        budget = max(_HELD_AT_LEAST, _HELD_RECORDS // max(1, len(assignment.buffers)))
        poll = Poll(snapshot, queue_drained, budget)
        taken, is_cut_short = self._give_turns(poll)
        self._uncommitted += taken
        self._is_busy = is_cut_short or taken >= 2 * _BATCH
        runners, is_waiting = assignment.pool_runners(), self._goal or not assignment.is_running()
        if taken or is_cut_short or is_waiting or any(it.is_active for it in runners):
            self._active_at = self._clock.now()
        caught_up = queue_drained and taken < _BATCH and not is_cut_short
        self._is_live = caught_up and not (is_waiting or any(it.is_behind for it in runners))
        return caught_up

    def _give_turns(self, poll: Poll) -> tuple[int, bool]:
        """Returns the records taken, and whether any task ran out of room in the next commit.

        Those that got no room go first in the next turn.
        """
        tasks, first = list(self._assignment.tasks.items()), self._first_turn
        self._load = sum(task.load() for _, task in tasks)
        taken, is_cut_short = 0, False
        for number in range(first, first + len(tasks)):
            id, task = tasks[number % len(tasks)]
            if task.is_idle(poll):
                continue
            room, load = min(_TURN_BYTES, MOST_BYTES - self._load), task.load()
            with self._assignment.rebuilding_if_damaged(id):
                taken += task.process(poll, room)
            added = task.load() - load
            self._load += added
            is_cut_short |= added >= room
            if room > 0 and self._load >= MOST_BYTES:
                self._first_turn = (number + 1) % len(tasks)
        return taken, is_cut_short

    def _is_resting(self) -> bool:
        return self._clock.now() - self._active_at > _REST_AFTER_S

    def _is_commit_due(self, now: float) -> bool:
        if now - self.commits.all_begun_at >= _LONGEST_COMMIT_GAP_S:
            return True
        if self._uncommitted >= _COMMIT_RECORDS or self._load >= MOST_BYTES:
            return True
        return bool(self._uncommitted) and self.commits.is_memory_full()

    def _is_output_waiting(self, now: float) -> bool:
        has_time = now - self.commits.begun_at >= _SHORTEST_COMMIT_GAP_S
        return has_time and any(task.has_output() for task in self._assignment.tasks.values())

    def _has_reached_goal(self) -> bool:
        goal, tasks = self._goal, self._assignment.tasks.values()
        if goal is None or not self._assignment.is_running():
            return False
        return all(task.has_reached(goal.ends) for task in tasks)

    def _is_group_finished(self) -> bool:
        goal, assignment = self._goal, self._assignment
        self._deliver()
        return (
            goal is not None
            and assignment.is_running()
            and all(pool_runner.has_reached(goal.ends) for pool_runner in assignment.pool_runners())
            and goal.is_met_elsewhere(self._monitor.latest(), assignment.buffers)
            and self._courier.has_tried_all()
        )


def _tps(partitions: list[ClientPartition], event: str) -> list[TopicPartition]:
    tps = [TopicPartition(partition.topic, partition.partition) for partition in partitions]
    log.info(event, partitions=list(map(str, tps)))
    return tps
