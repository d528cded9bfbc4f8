"""Decide whether state that stayed in memory through a rebalance is still the journal's.

The assignment cannot tell: a member may miss a generation, in which another had the partition. But
each commit of a join task writes to its journal. So the state stands if nothing has been committed
there since, and the group's offsets are as they were.
"""

from collections.abc import Mapping
from contextlib import closing
from typing import NamedTuple

from worker.kafka.offsets import Committed, TopicPartition
from worker.kafka.restore.client import PatientClient
from worker.kafka.tasks.join import JoinTask
from worker.state.partition import PartitionState


class Kept(NamedTuple):
    """A partition's state in memory, and where its journal and the group's offsets then stood."""

    state: PartitionState
    journal_end: int  # any later owner's records are at this offset or after it
    offsets: Mapping[TopicPartition, int]

    @classmethod
    def of_task(cls, task: JoinTask) -> "Kept":
        """It must have been committed and checkpointed."""
        state = task.state
        # Its commit's marker follows the checkpoint, and a later owner waits for that to restore.
        end = state.store.journal_offset + 1
        return cls(state, end, dict(zip(task.id, state.resume_from.offsets, strict=True)))

    def is_current(
        self,
        client: PatientClient,
        journal: TopicPartition,
        committed: Mapping[TopicPartition, Committed],
    ) -> bool:
        """Read `committed` first, while holding the partition. No former owner commits after that.

        It waits for a former owner's open transaction, whose records count for nothing.
        """
        has_more = any(it.commits > self.state.commits for it in committed.values())
        if has_more or offsets_of(committed) != self.offsets:
            return False
        end = client.written_end(journal, self.journal_end)
        with closing(client.read(journal, self.journal_end, end)) as records:
            return end >= self.journal_end and all(message is None for _, message in records)


def offsets_of(committed: Mapping[TopicPartition, Committed]) -> dict[TopicPartition, int]:
    return {tp: it.offset for tp, it in committed.items()}
