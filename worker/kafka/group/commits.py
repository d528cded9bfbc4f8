"""Commit all of a member's units together, and checkpoint them while they match the journal."""

import time
from collections.abc import Collection
from dataclasses import replace
from typing import Final

import structlog

from worker.core.status import WorkerStatus
from worker.kafka.group.assignment import Assignment
from worker.kafka.offsets import Place
from worker.kafka.survey import Surveyor
from worker.kafka.units.partition import Partition
from worker.kafka.writing.transaction import CommitFailed, Committer, Transaction

_CHECKPOINT_S: Final = 30.0
# The work done while a commit is open could outlast its timeout, and would do so at every try.
_PATIENT_COMMITS_AFTER_FAILURE: Final = 20

log = structlog.get_logger()


class Commits:
    """When one fails, memory is ahead of Kafka, so every unit starts again from its journal."""

    def __init__(self, committer: Committer, assignment: Assignment, surveyor: Surveyor) -> None:
        self.status = self._next_status = WorkerStatus(time.monotonic())
        self.begun_at = time.monotonic()
        self._committer = committer
        self._assignment = assignment
        self._surveyor = surveyor
        self._patient_commits = 0

    @property
    def is_open(self) -> bool:
        return self._committer.is_open

    def is_memory_full(self) -> bool:
        return bool(self._full_partitions())

    def commit(self, *, wait: bool) -> bool:
        """Returns whether all is now committed.

        Unless it must `wait`, it may leave the records to be compressed and sent while the units
        work on. Then `poll` or `finish` ends it.
        """
        due = self._full_partitions() or self._oldest_partition()
        if not (self.finish() and self._begin()):
            return False
        if not (wait or due or self._patient_commits) or not self.finish():
            return False
        self._checkpoint(due)
        self._assignment.tidy()
        return True

    def poll(self) -> None:
        if self.is_open and self._committer.is_written():
            self.finish()

    def finish(self) -> bool:
        """End the open commit, if there is one. False if it failed."""
        if not self.is_open:
            return True
        try:
            self._committer.finish()
        except CommitFailed as failure:
            return self._fail(failure)
        seconds, status = time.monotonic() - self.begun_at, self._next_status
        log.debug("committed", seconds=round(seconds, 3))
        self.status = replace(
            status, commits=status.commits + 1, commit_seconds=status.commit_seconds + seconds
        )
        self._patient_commits = max(0, self._patient_commits - 1)
        return True

    def hand_over(self, places: Collection[Place]) -> None:
        """Commit, and leave these partitions' directories ready for a quick return."""
        if self.finish() and self._assignment.units and self._begin() and self.finish():
            partitions = self._assignment.partitions()
            self._checkpoint([it for it in partitions if any(at in places for at in it.places)])

    def _begin(self) -> bool:
        self.begun_at, transaction = time.monotonic(), Transaction(self._committer.transactional_id)
        for unit in self._assignment.units.values():
            unit.prepare(transaction)
        self._next_status = self._look()
        if not transaction.offsets:
            self.status = self._next_status
            self._committer.idle()
            return True
        try:
            self._committer.begin(transaction)
        except CommitFailed as failure:
            return self._fail(failure)
        return True

    def _fail(self, failure: CommitFailed) -> bool:
        log.warning("commit failed, so restoring from the journal", cause=str(failure))
        self._assignment.reset(self._assignment.units)
        self.status = replace(self._look(), aborts=self.status.aborts + 1)
        self._patient_commits = _PATIENT_COMMITS_AFTER_FAILURE
        return False

    def _full_partitions(self) -> list[Partition]:
        limit = self._assignment.spill_bytes()
        return [it for it in self._assignment.partitions() if it.bytes_unspilled() > limit]

    def _oldest_partition(self) -> list[Partition]:
        """Only one, so that no update waits for the checkpoints of all."""
        oldest = sorted(self._assignment.partitions(), key=lambda it: it.checkpointed_at)[:1]
        return [it for it in oldest if time.monotonic() - it.checkpointed_at > _CHECKPOINT_S]

    def _checkpoint(self, partitions: list[Partition]) -> None:
        for partition in partitions:
            with self._assignment.rebuilding_if_damaged(partition.places):
                partition.checkpoint()

    def _look(self) -> WorkerStatus:
        assignment, ends = self._assignment, self._surveyor.latest().ends
        pools = [pooler.pool for pooler in assignment.poolers()]
        return replace(
            self.status,
            taken_at=time.monotonic(),
            in_group=assignment.in_group,
            partitions={it.number: it.status(ends) for it in assignment.partitions()},
            restoring=assignment.restoring(),
            pooled_updates=[update for pool in pools for update in pool.latest_updates()],
            open_alerts=[alert for pool in pools for alert in pool.open_alerts()],
        )
