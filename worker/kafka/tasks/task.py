"""A task: the work on a few topic partitions that always move between members together.

As in Kafka Streams, the group's assignment is cut into tasks, and one thread runs them all:

    restored --> process --> process --> prepare --> (commit) --> process --> ... --> close

A task takes what it has prepared as committed. So after a commit that failed, only `close` is
called, and a new task is restored from Kafka.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from worker.core.beginning import Beginning
from worker.core.record import NO_TIME
from worker.core.sampling import Sampling
from worker.core.shuffle import InputPartition, Routing
from worker.kafka.buffer import PartitionBuffer
from worker.kafka.monitor import OffsetSnapshot
from worker.kafka.offsets import TopicPartition
from worker.kafka.transaction import Transaction
from worker.state.partition import PartitionState

TaskId = tuple[TopicPartition, ...]  # the partitions that it reads


@dataclass(frozen=True, slots=True)
class Restored:
    """What a restore hands to a new task."""

    starts: list[int]  # in each partition to be read
    ends: list[int]  # as of a moment ago
    routing: Routing
    state: PartitionState | None = None  # a repartition task has none
    input_ends: Mapping[InputPartition, int] = field(default_factory=dict)  # taken after `ends`
    beginning: Beginning | None = None  # for a join task that has yet to commit
    time_ms: int = NO_TIME  # a repartition task's greatest time so far
    sampling: Sampling | None = None  # a repartition task's, unless its input is new to the group
    added_at_ms: int | None = None  # the group's stream time, if that input's topic was just added
    respelt_ms: int | None = None  # a repartition task's: see `Committed`


@dataclass(frozen=True, slots=True)
class Poll:
    """How things stand after one poll of the consumer."""

    snapshot: OffsetSnapshot
    queue_drained: bool  # all that has been fetched is in the buffers
    buffer_budget: int  # the most records that one partition should hold back


class Task(Protocol):
    """The work on a few topic partitions, as the loop sees it."""

    @property
    def buffers(self) -> Sequence[PartitionBuffer]:
        """One for each of its topic partitions. The loop fills them between calls."""

    def is_idle(self, poll: Poll) -> bool:
        """Asked after every poll, so it must be quick: whether `process` would do nothing."""

    def process(self, poll: Poll, room: int) -> int:
        """Unless it is idle. Takes records until its `load` has grown by `room`, and counts them.

        It stops only between two messages. With no room, it still pauses the buffers that are full.
        """

    def load(self) -> int:
        """About how many bytes `prepare` would add. It must be quick too."""

    def has_output(self) -> bool:
        """Whether somebody is waiting for its next commit. If so, the loop commits early."""

    def has_reached(self, goal: Mapping[TopicPartition, int]) -> bool:
        """For `--exit-at-end`: whether it has processed its inputs up to these offsets."""

    def prepare(self, transaction: Transaction) -> None:
        """Called at every commit. Adds what has changed since the last, and its offsets, if any."""

    def close(self) -> None:
        """Called once: on a rebalance, after a failed commit, or at exit. It writes nothing."""
