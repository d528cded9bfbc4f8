"""Commit all of a member's tasks, in one transaction unless that is full, and checkpoint them.

A checkpoint writes a task's memory to the state directory. It is allowed only straight after a
commit, when memory and the journal agree. When a commit fails, memory is ahead of Kafka, so every
task is closed and restored.
"""

from collections.abc import Collection
from dataclasses import replace
from enum import Enum, auto
from typing import Final

import structlog

from worker.core.status import WorkerStatus
from worker.kafka.group.assignment import Assignment
from worker.kafka.group.pool_watch import PoolWatch
from worker.kafka.monitor import OffsetMonitor
from worker.kafka.offsets import TopicPartition
from worker.kafka.tasks.join import JoinTask
from worker.kafka.transaction import CommitFailed, Committer, Transaction

_CHECKPOINT_S: Final = 30.0
# The work done while a commit is open could outlast its timeout, and would do so at every try.
_WAITED_COMMITS_AFTER_FAILURE: Final = 20

log = structlog.get_logger()


class CommitState(Enum):
    """How far a commit got."""

    COMMITTED = auto()
    OPEN = auto()  # its records are being sent; `poll` or `finish` ends it
    FAILED = auto()


class Commits:
    """A member's commits, one after another, and the checkpoints that follow them.

    `status` is as of the last commit of all tasks. It has their figures only if metrics are served.
    """

    def __init__(
        self, committer: Committer, assignment: Assignment, monitor: OffsetMonitor
    ) -> None:
        self._clock = assignment.clock
        self.status = self._next_status = WorkerStatus(self._clock.now())
        self.begun_at = self.all_begun_at = self._clock.now()
        self._committer = committer
        self._assignment = assignment
        self._monitor = monitor
        self._reported = bool(assignment.settings.metrics.listen)
        self._pool_watch = PoolWatch(assignment)
        self._commits_to_wait_for = 0
        self._sent: dict[str, int] = {}  # by the open transaction

    @property
    def is_open(self) -> bool:
        return self._committer.is_open

    def is_memory_full(self) -> bool:
        return bool(self._full_tasks())

    def commit(self, *, wait: bool, of_all: bool) -> CommitState:
        """Unless `of_all`, it leaves out the tasks that nobody waits for, as each costs a write."""
        to_checkpoint = (self._full_tasks() or self._longest_unsaved()) if of_all else []
        try:
            # 1. End the last commit, if it is still open.
            self._finish()
            # 2. Start sending what the tasks have made since.
            self._begin(of_all=of_all)
            # 3. In a backlog, let the tasks work on while that is compressed and sent.
            if not (wait or to_checkpoint or self._commits_to_wait_for):
                return CommitState.OPEN
            # 4. Otherwise, add the offsets and commit.
            self._finish()
        except CommitFailed as failure:
            self._start_over(failure)
            return CommitState.FAILED
        # 5. Memory now matches the journal.
        self._checkpoint(to_checkpoint)
        self._assignment.tidy()
        return CommitState.COMMITTED

    def poll(self) -> None:
        """End the open commit if that takes no waiting for its records."""
        if self.is_open and self._committer.is_written():
            self.finish()

    def finish(self) -> None:
        """End the open commit, if there is one."""
        try:
            self._finish()
        except CommitFailed as failure:
            self._start_over(failure)

    def hand_over(self, tps: Collection[TopicPartition]) -> None:
        """Commit, and checkpoint the tasks of these partitions so that they can return quickly."""
        try:
            self._finish()
            if self._assignment.tasks:
                self._begin(of_all=True)
                self._finish()
        except CommitFailed as failure:
            self._start_over(failure)
        tasks = self._assignment.join_tasks()
        self._checkpoint([task for task in tasks if any(tp in tps for tp in task.id)], is_last=True)

    def _begin(self, *, of_all: bool) -> None:
        self.begun_at = self._clock.now()
        transaction = Transaction(self._committer.transactional_id)
        if of_all:
            self.all_begun_at = self.begun_at
        self._next_status = self.status
        for task in self._assignment.tasks.values():
            if transaction.is_full():  # each task's part is whole by itself
                self._send(transaction)
                self._finish()
                self.begun_at, self._next_status = self._clock.now(), self.status
                transaction = Transaction(self._committer.transactional_id)
            if of_all or task.has_output():
                task.prepare(transaction)
        self._next_status = self._current_status() if of_all else self.status
        if transaction.offsets:
            self._send(transaction)
        else:
            self.status = self._next_status
            self._committer.idle()

    def _send(self, transaction: Transaction) -> None:
        self._sent = {"messages": len(transaction.messages), "bytes": transaction.size()}
        self._committer.begin(transaction)

    def _finish(self) -> None:
        if not self.is_open:
            return
        self._committer.finish()
        seconds, status = self._clock.now() - self.begun_at, self._next_status
        log.debug("committed", seconds=round(seconds, 3), **self._sent)
        self.status = replace(
            status, commits=status.commits + 1, commit_seconds=status.commit_seconds + seconds
        )
        self._commits_to_wait_for = max(0, self._commits_to_wait_for - 1)

    def _start_over(self, failure: CommitFailed) -> None:
        log.warning("commit failed, so restoring from the journal", cause=str(failure))
        self._assignment.reset(self._assignment.tasks)
        self.status = replace(self._current_status(), aborts=self.status.aborts + 1)
        self._commits_to_wait_for = _WAITED_COMMITS_AFTER_FAILURE

    def _full_tasks(self) -> list[JoinTask]:
        limit = self._assignment.spill_bytes()
        return [it for it in self._assignment.join_tasks() if it.state.bytes_unspilled() > limit]

    def _longest_unsaved(self) -> list[JoinTask]:
        """At most one, so that no update waits for the checkpoints of all."""
        tasks = sorted(self._assignment.join_tasks(), key=lambda it: it.state.checkpointed_at)
        return [
            it for it in tasks[:1] if self._clock.now() - it.state.checkpointed_at > _CHECKPOINT_S
        ]

    def _checkpoint(self, tasks: list[JoinTask], is_last: bool = False) -> None:
        for task in tasks:
            with self._assignment.rebuilding_if_damaged(task.id):
                task.state.checkpoint(task.writer.pop_journal_offset(), is_last)
                task.state.checkpointed_at = self._clock.now()

    def _current_status(self) -> WorkerStatus:
        assignment = self._assignment
        status = replace(self.status, taken_at=self._clock.now(), in_group=assignment.in_group)
        pools = assignment.pools()
        undelivered = pools[0].undelivered() if pools else {}
        status = replace(status, pool_delays=self._pool_watch.look(), undelivered=undelivered)
        if not self._reported:
            return status
        ends = self._monitor.latest().ends
        silences = assignment.settings.alerts.silences_after
        return replace(
            status,
            partitions={
                task.processor.partition: task.reporter.status(task.input_offsets(), ends)
                for task in assignment.join_tasks()
            },
            restoring=assignment.restoring(),
            pooled_updates=[update for pool in pools for update in pool.latest_updates()],
            open_alerts=[alert for pool in pools for alert in pool.open_alerts()],
            silences=silences(pools[0].stream_time_ms()) if pools else {},
        )
