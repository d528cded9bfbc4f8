"""The tasks at the two ends of the shuffle topic, which `join.repartition` puts before the join.

    input partition --> RepartitionTask --> every shuffle partition --> ShuffledJoinTask

The join holds whatever is ahead of the slowest input in memory. So a repartition task that has
sent too much of that waits.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Final

import structlog
from confluent_kafka import Message

from worker.clock import Clock
from worker.config import Settings
from worker.config.duration import format_roughly
from worker.core.framing import DamagedStateError, ForeignRecordError, frame, unframe
from worker.core.processor import MESSAGE_BYTES
from worker.core.record import NO_TIME, PREDICTION, DeadLetter, Record
from worker.core.shuffle import Batch, BatchMerge, BatchWriter, InputPartition, Routing
from worker.core.watermark import Watermark
from worker.errors import WorkerError
from worker.kafka.buffer import BufferDecoder, PartitionBuffer
from worker.kafka.monitor import OffsetSnapshot
from worker.kafka.offsets import Committed, TopicPartition, signed
from worker.kafka.tasks.join import JoinTask
from worker.kafka.tasks.outputs import dead_letter_message
from worker.kafka.tasks.sampling import resume_sampling
from worker.kafka.tasks.task import Poll, Restored
from worker.kafka.topics import Topics
from worker.kafka.transaction import Outgoing, Transaction
from worker.logs import RateLimit
from worker.state.resume import ResumePoint

_AHEAD_IN_ALL: Final = 1_600_000  # records, divided between the inputs' partitions
_AHEAD_EACH: Final = range(10_000, 200_000)
_MAX_MERGING_RECORDS: Final = 400_000
_FOR_GOOD: Final = -NO_TIME
_UNREAD: Final = Committed(0, True, NO_TIME)

log = structlog.get_logger()

_foreign_warnings = RateLimit(60)
_case_warnings = RateLimit(600)


class RepartitionTask:
    """A `Task` for one input partition. Its offset carries its only state: times and sampling."""

    def __init__(
        self,
        settings: Settings,
        topics: Topics,
        buffer: PartitionBuffer,
        decoder: BufferDecoder,
        restored: Restored,
        clock: Clock,
    ) -> None:
        assert topics.shuffle is not None
        time_ms = restored.time_ms
        self.buffers, self._buffer, self.tp = [buffer], buffer, buffer.tp
        self._output = settings.output
        self._shuffle = topics.shuffle.name
        self._decoder = decoder
        side, topic, number = topics.input_partition_of(buffer.tp)
        self._writer = BatchWriter(
            side, number, topics.partitions, time_ms, topic=topic, routing=restored.routing
        )
        self._added_at_ms = restored.added_at_ms
        self._respelt_ms = restored.respelt_ms
        if self._respelt_ms is None and restored.routing is not Routing.FOLDED:
            # An earlier release did not note spellings, and may have read any record up to this.
            self._respelt_ms = clock.epoch_ms() + settings.join.max_future
        self._join_settings = settings.join
        buffer.sampling = resume_sampling(settings.join, side, restored.sampling, clock)
        self._dead_letters: list[DeadLetter] = []
        self._letter_bytes = 0
        self._sent_offset: int | None = None
        self._room = 0  # bytes, as of the last `process`
        self._allowance = self._taken = 0  # records, since the last `process`
        buffer.on_receive = self._take
        # Times and counts of records that the join may be holding. A new task assumes the worst.
        self.ahead = deque([(time_ms, _AHEAD_EACH.stop)] if time_ms != NO_TIME else [])

    def progress(self) -> Committed:
        return Committed(self._buffer.first_offset(), True, self._writer.time_ms)

    def probe_for(self, respelt_ms: int) -> None:
        """Predictions up to this time may be waiting under an unusual spelling of a UUID."""
        self._writer.probes_until_ms = respelt_ms + self._join_settings.max_delay

    def is_idle(self, poll: Poll) -> bool:
        is_rested = self._allowance > 0 and self._room > 0 and not self._taken
        return is_rested and self._buffer.is_idle(poll.snapshot.ends)

    def process(self, poll: Poll, room: int) -> int:
        buffer, ahead, self._room = self._buffer, self.ahead, room
        allowed = _AHEAD_IN_ALL // len(poll.snapshot.ends)
        allowed = min(max(allowed, _AHEAD_EACH.start), _AHEAD_EACH.stop)
        self._allowance = allowed - sum(count for _, count in ahead)
        self._take()
        taken, self._taken = self._taken, 0
        if taken:
            ahead.append((self._writer.time_ms, taken))
        buffer.update_at_end(poll.snapshot.ends, poll.queue_drained)
        buffer.throttle(self._decoder.load_of(buffer), poll.buffer_budget // 4)
        return taken

    def load(self) -> int:
        return self._writer.size + self._letter_bytes

    def has_output(self) -> bool:
        return self._sent_offset != self._buffer.first_offset()

    def has_reached(self, goal: Mapping[TopicPartition, int]) -> bool:
        return self._buffer.first_offset() >= goal.get(self.tp, 0)

    def prepare(self, transaction: Transaction) -> None:
        if not self.has_output():
            return
        self._sent_offset = offset = self._buffer.first_offset()
        batches = [
            Outgoing(self._shuffle, None, frame(batch), partition)
            for partition, batch in self._writer.drain(offset)
        ]
        transaction.sign(next(batch for batch in batches if batch.partition == 0), self.tp)
        transaction.messages += batches
        transaction.messages += [dead_letter_message(self._output, x) for x in self._dead_letters]
        time_ms = self._writer.time_ms
        self._buffer.sampling = sampling = self._buffer.sampling.at(self._join_settings, time_ms)
        if self._writer.has_respelt:
            self._respelt_ms = _FOR_GOOD
        transaction.offsets.append(signed(self.tp, offset, time_ms, sampling, self._respelt_ms))
        self._dead_letters, self._letter_bytes = [], 0

    def close(self) -> None:
        """It holds nothing but memory."""

    def _take(self) -> None:
        while self._taken < self._allowance and self._room > 0:
            load = self.load()
            if not (records := self._decoder.read(self._buffer)):
                break
            if self._added_at_ms is not None:
                self._warn_if_old(records, self._added_at_ms)
            letters = self._writer.add(records)
            self._dead_letters += letters
            self._letter_bytes += sum(MESSAGE_BYTES + letter.size() for letter in letters)
            self._taken += len(records)
            self._room -= self.load() - load

    def _warn_if_old(self, records: list[Record], stream_ms: int) -> None:
        """It judges an added topic's partition once, by its first records that have a time."""
        oldest_ms = min((it.time_ms for it in records if it.time_ms != NO_TIME), default=None)
        if oldest_ms is None:
            return
        self._added_at_ms = None
        if stream_ms - oldest_ms > self._join_settings.grace:
            log.warning(
                "an added topic begins with old records",
                place=str(self.tp),
                behind=format_roughly(stream_ms - oldest_ms),
                effect="their pairs enter the windows as the newest, so the AUC is of that topic's "
                "past for a while. Those from over join.max_delay ago count as expired",
                remedy="wait until the windows have turned over, or start afresh with another "
                'kafka.group_id. To add a topic without its past, set kafka.start = "latest"',
            )


class Pacer:
    """What tells a member's repartition tasks how much that they sent has left the join's merge.

    It also passes on what the predictions' tasks have committed about spellings.
    """

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._watermark: Watermark[InputPartition] = Watermark()
        self._read: dict[InputPartition, Committed] = {}
        self._snapshot: OffsetSnapshot | None = None  # the last that it saw

    def look(self, snapshot: OffsetSnapshot, tasks: Sequence[RepartitionTask]) -> None:
        if tasks and snapshot is not self._snapshot:
            self._snapshot = snapshot
            respelt_ms = self._respelt_ms(snapshot)
            for task in tasks:
                task.probe_for(respelt_ms)
        if not (holding := [task for task in tasks if task.ahead]):
            return
        input_of = self._topics.input_partition_of
        known = {**snapshot.committed, **{task.tp: task.progress() for task in tasks}}
        ends = {input_of(tp): end for tp, end in snapshot.ends.items()}
        self._read = {input_of(tp): known.get(tp, _UNREAD) for tp in snapshot.ends}
        limit = self._watermark.limit(
            max(task.ahead[-1][0] for task in holding),
            [(read.time_ms, input) for input, read in self._read.items()],
            lambda input: self._read[input].offset >= ends.get(input, 0),
        )
        for task in holding:
            while task.ahead and (task.ahead[0][0], input_of(task.tp)) <= limit:
                task.ahead.popleft()
        held_ms = [task.ahead[0][0] for task in holding if task.ahead]
        self._watermark.still_held(min(held_ms, default=inf))

    def _respelt_ms(self, snapshot: OffsetSnapshot) -> int:
        names = {topic.name for topic in self._topics.sides[PREDICTION]}
        each = [snapshot.committed.get(tp, _UNREAD) for tp in snapshot.ends if tp.topic in names]
        return max(_FOR_GOOD if it.respelt_ms is None else it.respelt_ms for it in each)


class ShuffledJoinTask(JoinTask):
    """A `JoinTask` that reads partition N of the shuffle topic.

    Format 1 may hold an input's offset that was set past that input's end. It would hide all the
    records before it, so whatever goes beyond `input_ends` is dropped.
    """

    def __init__(
        self, topics: Topics, buffer: PartitionBuffer, restored: Restored, clock: Clock
    ) -> None:
        super().__init__(topics, [buffer], restored, clock)
        saved = self.state.resume_from
        self._buffer = buffer
        self._input_ends = input_ends = restored.input_ends
        self._first_topics = saved.first_topics(topics.first_names)
        self._case_probes_seen = 0
        self._first_end = buffer.end  # the batches before this are older than `input_ends`
        self._merge = BatchMerge(
            (side, number, offset, time_ms, topic)
            for side, number, offset, time_ms, topic in saved.named_origins()
            if offset <= input_ends.get((side, topic, number), offset)
        )

    def input_offsets(self) -> dict[TopicPartition, int]:
        offsets = dict.fromkeys(self._input_ends, 0) | self._merge.next_offsets()
        return {TopicPartition(topic, number): at for (_, topic, number), at in offsets.items()}

    def publish(self) -> None:
        super().publish()
        taken = self.processor.join.case_probes_taken
        if taken > self._case_probes_seen and _case_warnings.allows():
            self._case_probes_seen = taken
            log.warning(
                "pairs may be lost",
                cause="labels spell UUIDs otherwise than their predictions, and this group "
                "was begun by a release that shuffled them by their spelling. Such a label is "
                "joined only if it comes second, and is counted as an expired label as well",
                remedy="start afresh with another kafka.group_id, or spell UUIDs in one way",
            )

    def _has_no_records(self, poll: Poll) -> bool:
        return self._merge.first_offset() is None and self._buffer.is_idle({})

    def _peek(self, poll: Poll) -> list[Record]:
        buffer, merge = self._buffer, self._merge
        for message in buffer.messages:
            batch = read_batch(message, self._first_topics)
            if batch is not None and not self._is_past_end(batch):
                merge.add(batch)
        buffer.messages = []
        ends = {self._topics.input_partition_of(tp): end for tp, end in poll.snapshot.ends.items()}
        return merge.peek(ends)

    def _remove(self, count: int, poll: Poll) -> list[list[Record]]:
        merge = self._merge
        removed = merge.remove(count)
        # While it waits for one input it must read on. The others are kept close to that one.
        self._buffer.throttle(merge.buffered() if merge.has_more else 0, _MAX_MERGING_RECORDS)
        return removed

    def _resume_offsets(self) -> list[int]:
        first = self._merge.first_offset()
        return [self._buffer.first_offset() if first is None else first]

    def _with_merge(self, point: ResumePoint) -> ResumePoint:
        return replace(point, origins=self._merge.save())

    def _is_past_end(self, batch: Batch) -> bool:
        end = self._input_ends.get(batch.input_partition, batch.next_offset)
        return not len(batch) and batch.offset < self._first_end and batch.next_offset > end


def read_batch(message: Message, first_topics: Sequence[str]) -> Batch | None:
    """None for a record that something else wrote to the shuffle topic."""
    offset = message.offset() or 0
    try:
        return Batch(unframe(message.value() or b""), offset, first_topics)
    except ForeignRecordError:
        if _foreign_warnings.allows():
            log.warning(
                "foreign record skipped", place=str(TopicPartition.of(message)), offset=offset
            )
        return None
    except (DamagedStateError, ValueError) as error:
        raise WorkerError(
            f"the record at offset {offset} of {TopicPartition.of(message)} is damaged ({error}); "
            "stop whatever else writes there, and start afresh with another kafka.group_id"
        ) from None
