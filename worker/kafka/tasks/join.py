"""The task that runs one partition of the join: it takes records in time order, and joins them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import Final

from worker.clock import Clock
from worker.core.join.sides import Merge
from worker.core.pool.placement import shard_hosts
from worker.core.record import Record
from worker.core.watermark import Watermark
from worker.kafka.buffer import RECORD_BYTES, BufferDecoder, PartitionBuffer
from worker.kafka.offsets import TopicPartition, joined
from worker.kafka.tasks.intake import Intake
from worker.kafka.tasks.pool import PoolRunner
from worker.kafka.tasks.sampling import resume_sampling
from worker.kafka.tasks.status import StatusReporter
from worker.kafka.tasks.task import Poll, Restored
from worker.kafka.tasks.writer import CommitWriter
from worker.kafka.topics import Topics
from worker.kafka.transaction import Transaction
from worker.state.resume import ResumePoint

_RECORDS_A_TURN: Final = 20_000  # after which the other tasks get theirs


class JoinTask(ABC):
    """A `Task` that runs one partition of the join.

    Some also run a share of the pool. Subclasses say where the records come from.
    """

    def __init__(
        self,
        topics: Topics,
        buffers: Sequence[PartitionBuffer],
        restored: Restored,
        clock: Clock,
    ) -> None:
        state = restored.state
        assert state is not None
        self.id = tuple(buffer.tp for buffer in buffers)
        self.buffers = buffers
        self.state = state
        self.processor = state.processor
        self.pool_runner: PoolRunner | None = None
        if topics.summaries and state.processor.partition in shard_hosts(topics.partitions):
            self.pool_runner = PoolRunner(topics, state, clock)
        self._intake = Intake(state, restored.beginning)
        self._routing = restored.routing
        self.writer = CommitWriter(topics, state, self.pool_runner, clock)
        self.reporter = StatusReporter(topics, state.processor, clock)
        self._topics = topics
        self._unchanged_at: list[int] | None = None  # spares an idle task a look at each window
        self._published_at = -1  # these two are in the join's load
        self._prepared_at = self.processor.join.load()

    def process(self, poll: Poll, room: int) -> int:
        self._unchanged_at, join = None, self.processor.join
        taken, full_at = 0, join.load() + room
        while True:
            records, count = self._peek(poll), 0
            if room > 0 and (records or join.is_settling()):
                count = self._intake.join(records, full_at - join.load())
            self._intake.count(self._remove(count, poll))
            taken += count
            is_done = not count or taken >= _RECORDS_A_TURN or join.load() >= full_at
            if is_done or not any(buffer.messages for buffer in self.buffers):
                break
        if self.pool_runner:
            self.pool_runner.process(poll.snapshot.ends)
        return taken

    def is_idle(self, poll: Poll) -> bool:
        has_work = self.pool_runner or self.processor.join.is_settling()
        return not has_work and self._has_no_records(poll)

    def load(self) -> int:
        own: int = self.processor.join.load() - self._prepared_at
        return own + (self.pool_runner.load() if self.pool_runner else 0)

    def publish(self) -> None:
        """Called every `output.interval`. Makes an update for each window that has changed."""
        if self._published_at != self.processor.join.load():
            self.processor.publish_changed()
            self._published_at, self._unchanged_at = self.processor.join.load(), None
        if self.pool_runner:
            self.pool_runner.publish()

    def has_output(self) -> bool:
        return self.writer.has_output()

    def has_reached(self, goal: Mapping[TopicPartition, int]) -> bool:
        has_joined = self._topics.has_joined(self.processor.partition, self.input_offsets(), goal)
        return has_joined and not self.processor.join.is_settling()

    def prepare(self, transaction: Transaction) -> None:
        self._prepared_at = self.processor.join.load()
        offsets = self._resume_offsets()  # which pass transaction markers while it is idle too
        if offsets == self._unchanged_at and not self.pool_runner:  # which others may change
            return
        beginning, decoded = self.processor.beginning, list(self.processor.decoded)
        point = ResumePoint(offsets, beginning=beginning, decoded=decoded, routing=self._routing)
        resume_from = self._with_merge(point)
        self._unchanged_at = None if self.writer.has_changes(resume_from) else offsets
        if self._unchanged_at is None:
            self.reporter.warn_if_left_out()
            self.writer.write(transaction, self.id[0], resume_from, self.input_offsets())
            ask = self.pool_runner.stage.ask if self.pool_runner else 0
            for tp, offset in zip(self.id, offsets, strict=True):
                transaction.offsets.append(joined(tp, offset, self.state.commits, ask))

    def close(self) -> None:
        if self.pool_runner:
            self.pool_runner.close()

    @abstractmethod
    def input_offsets(self) -> dict[TopicPartition, int]:
        """In each input partition that reaches it, the first offset that is not yet joined."""

    @abstractmethod
    def _has_no_records(self, poll: Poll) -> bool:
        """Whether it holds none, and none is known to be coming."""

    @abstractmethod
    def _peek(self, poll: Poll) -> list[Record]:
        """In time order, the records that need not wait for earlier ones."""

    @abstractmethod
    def _remove(self, count: int, poll: Poll) -> list[list[Record]]:
        """Remove the first of those, return them by side, and pause or resume its buffers."""

    @abstractmethod
    def _resume_offsets(self) -> list[int]:
        """Where a restart must read each buffer's partition from, to miss nothing."""

    @abstractmethod
    def _with_merge(self, point: ResumePoint) -> ResumePoint:
        """Add what else a restart needs in order to go on in the same order."""


class DirectJoinTask(JoinTask):
    """A `JoinTask` that reads partition N of both inputs. Buffers and decoders go by side."""

    def __init__(
        self,
        topics: Topics,
        buffers: Sequence[PartitionBuffer],
        decoders: Sequence[BufferDecoder],
        restored: Restored,
        clock: Clock,
    ) -> None:
        super().__init__(topics, buffers, restored, clock)
        saved = self.state.resume_from
        self._decoders = decoders
        self._merge = Merge()
        self._watermarks: list[Watermark[int]] = [Watermark(), Watermark()]
        for side, buffer in enumerate(buffers):
            buffer.on_receive = partial(self._decode, side)
            stored = saved.sampling[side] if saved.offsets else None
            buffer.sampling = resume_sampling(self.processor.settings.join, side, stored, clock)

    def input_offsets(self) -> dict[TopicPartition, int]:
        return dict(zip(self.id, self._resume_offsets(), strict=True))

    def _has_no_records(self, poll: Poll) -> bool:
        (predictions, labels), ends = self.buffers, poll.snapshot.ends
        holds_any = self._merge.buffered(0) or self._merge.buffered(1)
        return not holds_any and predictions.is_idle(ends) and labels.is_idle(ends)

    def _peek(self, poll: Poll) -> list[Record]:
        for side, buffer in enumerate(self.buffers):
            self._decode(side)  # what had to wait for its schema, or behind other batches
            buffer.update_at_end(poll.snapshot.ends, poll.queue_drained)
        return self._merge.peek([self._free_offset(0), self._free_offset(1)])

    def _free_offset(self, side: int) -> float:
        """How far a side may go without the other, whose next time is unknown.

        An input's times are in no order, so its watermark goes by offsets.
        """
        other, held = self.buffers[1 - side], self._merge.offsets(side)
        if other.at_end or held is None:
            return inf
        watermark, end = self._watermarks[side], other.known_end
        watermark.still_held(held[0])
        return watermark.limit(held[1], [(-1, 0)], lambda _: other.first_offset() >= end)[0]

    def _remove(self, count: int, poll: Poll) -> list[list[Record]]:
        removed = self._merge.remove(count)
        for side, buffer in enumerate(self.buffers):
            held = self._held(side) + self._decoders[side].load_of(buffer)
            buffer.throttle(held, poll.buffer_budget)
        return removed

    def _held(self, side: int) -> int:
        """The records in the merge, with as many more as would take its dead letters' bytes."""
        return self._merge.buffered(side) + self._merge.letter_bytes[side] // RECORD_BYTES

    def _resume_offsets(self) -> list[int]:
        return [
            (self._merge.offsets(side) or [buffer.first_offset()])[0]
            for side, buffer in enumerate(self.buffers)
        ]

    def _with_merge(self, point: ResumePoint) -> ResumePoint:
        settings, times_ms = self.processor.settings.join, self.processor.join.clocks.newest_ms
        for buffer, time_ms in zip(self.buffers, times_ms, strict=True):
            buffer.sampling = buffer.sampling.at(settings, time_ms)
        return replace(point, sampling=[buffer.sampling for buffer in self.buffers])

    def _decode(self, side: int) -> None:
        self._merge.add(side, self._decoders[side].read(self.buffers[side], self._held(side)))
