"""The task that runs one partition of the join: it takes records in time order, and joins them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Final

from worker.core.beginning import Beginning
from worker.core.join.merge import Merge
from worker.core.pool.stage import shard_hosts
from worker.core.record import Record
from worker.core.sampling import Sampling
from worker.kafka.buffer import BufferDecoder, PartitionBuffer
from worker.kafka.offsets import TopicPartition, signed
from worker.kafka.tasks.intake import Intake
from worker.kafka.tasks.pool import PoolRunner
from worker.kafka.tasks.sampling import resume_sampling
from worker.kafka.tasks.status import StatusReporter
from worker.kafka.tasks.task import Poll
from worker.kafka.tasks.writer import CommitWriter
from worker.kafka.topics import Topics
from worker.kafka.transaction import Transaction
from worker.state.partition import PartitionState

_RECORDS_A_TURN: Final = 20_000  # after which the other tasks get theirs


class JoinTask(ABC):
    """A `Task`. Some also run a share of the pool. Subclasses say where the records come from."""

    def __init__(
        self,
        topics: Topics,
        state: PartitionState,
        buffers: Sequence[PartitionBuffer],
        beginning: Beginning | None,
    ) -> None:
        self.id = tuple(buffer.tp for buffer in buffers)
        self.buffers = buffers
        self.state = state
        self.processor = state.processor
        self.pool_runner: PoolRunner | None = None
        if topics.summaries and state.processor.partition in shard_hosts(topics.partitions):
            self.pool_runner = PoolRunner(topics, state)
        self._intake = Intake(state, beginning)
        self.writer = CommitWriter(topics, state, self.pool_runner)
        self.reporter = StatusReporter(topics, state.processor)
        self._topics = topics
        self._unchanged_at: list[int] | None = None  # spares an idle task a look at each window
        self._published_at = -1  # in records taken, since only those change a window

    def process(self, poll: Poll) -> int:
        self._unchanged_at = None
        taken = 0
        while taken < _RECORDS_A_TURN and (records := self._next_records(poll)):
            self._intake.join(records)
            taken += len(records)
            if not any(buffer.messages for buffer in self.buffers):
                break
        if self.pool_runner:
            self.pool_runner.process(poll.snapshot.ends)
        return taken

    def publish(self) -> None:
        """Called every `output.interval`. Makes an update for each window that has changed."""
        if self._published_at != self.processor.join.taken:
            self._published_at, self._unchanged_at = self.processor.join.taken, None
            self.processor.publish_changed()
        if self.pool_runner:
            self._unchanged_at = None
            self.pool_runner.publish()

    def has_output(self) -> bool:
        return self.writer.has_output()

    def has_reached(self, goal: Mapping[TopicPartition, int]) -> bool:
        return self._topics.has_joined(self.processor.partition, self.input_offsets(), goal)

    def prepare(self, transaction: Transaction) -> None:
        offsets = self._resume_offsets()  # which pass transaction markers while it is idle too
        if offsets == self._unchanged_at:
            return
        resume_from = self._merge_state() | self._intake.save() | {"offsets": offsets}
        self._unchanged_at = None if self.writer.has_changes(resume_from) else offsets
        if self._unchanged_at is None:
            self.reporter.warn_if_left_out()
            self.writer.write(transaction, self.id[0], resume_from, self.input_offsets())
            transaction.offsets += map(signed, self.id, offsets)

    def close(self) -> None:
        if self.pool_runner:
            self.pool_runner.close()
        self.state.close()

    @abstractmethod
    def input_offsets(self) -> dict[TopicPartition, int]:
        """In each input partition that reaches it, the first offset that is not yet joined."""

    @abstractmethod
    def _next_records(self, poll: Poll) -> list[Record]:
        """Remove and return, in time order, the records that no earlier one can still precede.

        It has the intake count them, since only it knows the side of a dead letter.
        """

    @abstractmethod
    def _resume_offsets(self) -> list[int]:
        """Where a restart must read each buffer's partition from, to miss nothing."""

    def _merge_state(self) -> dict[str, Any]:
        """What else a restart needs in order to go on in the same order."""
        return {}


class DirectJoinTask(JoinTask):
    """It reads partition N of both inputs. Its buffers and decoders are indexed by side."""

    def __init__(
        self,
        topics: Topics,
        state: PartitionState,
        buffers: Sequence[PartitionBuffer],
        decoders: Sequence[BufferDecoder],
        beginning: Beginning | None,
    ) -> None:
        super().__init__(topics, state, buffers, beginning)
        self._decoders = decoders
        self._merge = Merge()
        self._uncounted: list[list[Record]] = [[], []]  # by side, what the merge holds
        for side, buffer in enumerate(buffers):
            buffer.on_receive = partial(self._decode, side)
            saved = state.inputs and state.inputs.get("sampling", [(), ()])  # format 1 kept all
            stored = Sampling(*saved[side]) if saved else None
            buffer.sampling = resume_sampling(self.processor.settings.join, side, stored)

    def input_offsets(self) -> dict[TopicPartition, int]:
        return dict(zip(self.id, self._resume_offsets(), strict=True))

    def is_idle(self, poll: Poll) -> bool:
        (predictions, labels), ends = self.buffers, poll.snapshot.ends
        has_work = self.pool_runner or self._uncounted[0] or self._uncounted[1]
        return not has_work and predictions.is_idle(ends) and labels.is_idle(ends)

    def _next_records(self, poll: Poll) -> list[Record]:
        for side, buffer in enumerate(self.buffers):
            self._decode(side)  # what had to wait for its schema, or behind other batches
            buffer.update_at_end(poll.snapshot.ends, poll.queue_drained)
        records = self._merge.release(*(buffer.at_end for buffer in self.buffers))
        for side, buffer in enumerate(self.buffers):
            uncounted = self._uncounted[side]
            if released := len(uncounted) - self._merge.buffered(side):
                self._intake.count(side, uncounted[:released])
                del uncounted[:released]
            held = self._merge.buffered(side) + self._decoders[side].load_of(buffer)
            buffer.throttle(held, poll.buffer_budget)
        return records

    def _resume_offsets(self) -> list[int]:
        firsts = [self._merge.first_offset(side) for side in range(2)]
        return [
            buffer.first_offset() if first is None else first
            for buffer, first in zip(self.buffers, firsts, strict=True)
        ]

    def _merge_state(self) -> dict[str, Any]:
        settings, times_ms = self.processor.settings.join, self.processor.join.clocks.newest_ms
        for buffer, time_ms in zip(self.buffers, times_ms, strict=True):
            buffer.sampling = buffer.sampling.at(settings, time_ms)
        return {"sampling": [list(buffer.sampling) for buffer in self.buffers]}

    def _decode(self, side: int) -> None:
        records = self._decoders[side].read(self.buffers[side], self._merge.buffered(side))
        self._merge.add(side, records)
        self._uncounted[side] += records
