# cython: auto_pickle=False
"""The messages that the consumer has fetched for each topic partition, until a task takes them.

The loop gives each poll's messages to `distribute`, which appends them to their partitions'
buffers. A task empties its buffers, through a `BufferDecoder` if they hold input, and then lets
each pause or resume its partition.
"""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from typing import Any, Final, NamedTuple
from weakref import WeakKeyDictionary

import cython
import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Message
from cython.cimports.worker.core.calls import call_method

from worker.clock import SYSTEM_CLOCK, Clock
from worker.core.decode import Decoder, RegistryUnavailable
from worker.core.findings.decoding import DeadLetterTally
from worker.core.findings.finding import Finding
from worker.core.record import Record
from worker.core.sampling import Sampling
from worker.kafka.failures import Rejoin, SessionTooShort, explain, is_forbidden
from worker.kafka.offsets import TopicPartition
from worker.kafka.partitioning import PartitioningWatch
from worker.logs import RateLimit

RECORD_BYTES: Final = 200  # about what a decoded one takes in memory

_SEEK_PATIENCE_S: Final = 10.0
_ITEMS_AT_ONCE: Final = 1000  # so that they are joined and freed while in the processor's cache
_RECORDS_AT_ONCE: Final = 20_000
_LONGEST_RETRY_S: Final = 0.25
_WARN_AFTER_S: Final = 0.5  # even a healthy registry is waited for
_REMIND_S: Final = 30.0

log = structlog.get_logger()


class PartitionBuffer:
    """The fetched messages of one topic partition, and the means to pause it.

    Unless it is `fetching` from `position` already, the partition must be paused. The first
    `throttle` then seeks and starts it. `position` is the offset after the last message that has
    arrived.
    """

    def __init__(
        self,
        consumer: Consumer,
        tp: TopicPartition,
        position: int,
        end: int = 0,
        *,
        fetching: bool = False,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.tp = tp
        self.position = position
        self.end = end  # committed records reach at least this far
        self.known_end = end  # and this far with open transactions, as of `update_at_end`
        self.messages: list[Message] = []
        self.on_receive: Callable[[], object] = lambda: None  # may take the messages at once
        self.is_open = fetching  # until it is, what arrives was fetched from some other offset
        self.at_end = False  # whether no committed record is known to be unread
        self.sampling = Sampling()  # an input's, which its task sets
        self._consumer, self._clock = consumer, clock
        self._handle = tp.for_client()
        self._saw_end = False
        self._paused = not fetching
        self._seeking_since: float | None = None

    def receive(self, messages: list[Message]) -> None:
        first, last = messages[0].offset() or 0, messages[-1].offset() or 0
        if first < self.position or last - first + 1 < len(messages):
            self.is_open = False  # a pause that races with a batch can rewind the consumer
            return
        self.messages += messages
        self.position = last + 1
        self._saw_end = False
        self.on_receive()

    def receive_end(self, offset: int) -> None:
        self.position = max(self.position, offset)
        self._saw_end = True

    def first_offset(self) -> int:
        """That of its first message, or else of the next to arrive."""
        return (self.messages[0].offset() or 0) if self.messages else self.position

    def is_idle(self, ends: Mapping[TopicPartition, int]) -> bool:
        """Whether it is fetching, and nothing is there or known to be coming."""
        is_empty = self.is_open and not (self._paused or self.messages)
        return is_empty and self.position >= max(self.end, ends.get(self.tp, 0))

    def update_at_end(self, ends: Mapping[TopicPartition, int], queue_drained: bool) -> None:
        """An end event alone is not enough: newer records may be behind it in the consumer's
        queue. Nor is the watermark, which an open transaction keeps out of reach.
        """
        self.end = max(self.end, ends.get(self.tp, 0))
        self.known_end = end = max(self.end, self._high_watermark())
        if self.is_open and queue_drained and self.position < end:
            # A pause can drop the end event. Then only the consumer knows what markers it passed.
            self.position = max(self.position, self._consumer.position([self._handle])[0].offset)
        if self._saw_end and queue_drained:
            end = self.end
        self.at_end = self.position >= end and not self.messages

    def throttle(self, held: int, budget: int) -> None:
        """Fetch until more than `budget` is held, and again from half of that."""
        if not self.is_open:
            self._seek()
        if self.is_open and self._paused and held <= budget // 2:
            self._consumer.resume([self._handle])
            self._paused = self.is_open = False
            self._seek()  # this wakes librdkafka's fetcher, which could sleep on for a second
        elif not self._paused and held > budget:
            self._consumer.pause([self._handle])
            self._paused = True

    def suspend(self) -> None:
        """Its partition is revoked. If that comes back paused, it starts as a new one does."""
        self.is_open, self._paused, self._seeking_since = False, True, None

    def close(self) -> None:
        self.on_receive = lambda: None  # a cycle would keep its owner's memory until a collection

    def _seek(self) -> None:
        """It fails until a new assignment has taken effect, and for good if fetching stops."""
        try:
            self._consumer.seek(self.tp.for_client(self.position))
            self.is_open, self._seeking_since = True, None
        except KafkaException as exception:
            self._seeking_since = self._seeking_since or self._clock.now()
            if self._clock.now() - self._seeking_since > _SEEK_PATIENCE_S:
                raise Rejoin(f"{self.tp}: {exception.args[0].str()}") from None

    def _high_watermark(self) -> int:
        marks = self._consumer.get_watermark_offsets(self._handle, cached=True)
        return marks[1] if marks else 0


def distribute(messages: list[Message], buffers: Mapping[TopicPartition, PartitionBuffer]) -> int:
    """Also acts on the errors among them. Returns how many messages and events there were."""
    for run in _split_runs(messages):
        first = run[0]
        tp, error = TopicPartition.of(first), first.error()
        buffer = buffers.get(tp)
        buffer = buffer if buffer and buffer.is_open else None
        if error is None:
            if buffer:
                buffer.receive(run)
        elif error.code() == KafkaError._PARTITION_EOF:
            if buffer:
                buffer.receive_end(first.offset() or 0)
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            # Nothing more is fetched. A restore finds out whether the offset is really gone.
            raise Rejoin(f"{tp}: {error.str()}")
        elif error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
            raise SessionTooShort("the brokers refuse the worker's session.timeout.ms")
        elif is_forbidden(error) or error.fatal() or error.code() == KafkaError._FATAL:
            raise explain(f"read {tp.topic or 'the inputs'}", error)
        else:
            log.warning("kafka error", topic=first.topic(), cause=error.str())
    return len(messages)


@cython.boundscheck(False)
@cython.wraparound(False)
def _split_runs(messages: list[Any]) -> list[list[Any]]:
    """Consecutive messages of one partition, in order. An error or an event is a run by itself."""
    if not messages:
        return []
    kind = type(messages[0])  # looking each method up for each message would cost as much again
    error_of, topic_of, partition_of = kind.error, kind.topic, kind.partition
    runs: list[list[Any]] = []
    start: cython.Py_ssize_t = 0
    index: cython.Py_ssize_t
    topic = partition = None
    for index in range(len(messages)):
        message = messages[index]
        failed: cython.bint = call_method(error_of, message) is not None
        if (
            failed
            or call_method(partition_of, message) != partition
            or call_method(topic_of, message) != topic
        ):
            if start < index:
                runs.append(messages[start:index])
            start = index
            topic, partition = (None, None) if failed else (message.topic(), message.partition())
    runs.append(messages[start:])
    return runs


def _offset_of(message: Any) -> int:
    return int(message.offset())


class _Wait(NamedTuple):
    """A buffer's wait for its schema."""

    since: float
    retry_at: float


class BufferDecoder:
    """The decoder of one side's buffers, which waits out a Schema Registry that is away.

    Each buffer waits alone, and only from the first message whose schema is missing. That message
    stays first, so a retry decodes nothing else in vain.
    """

    def __init__(
        self, side: int, decoder: Decoder, watch: PartitioningWatch | None, clock: Clock
    ) -> None:
        self.dead_letters = DeadLetterTally(side)
        self._side = side
        self._decoder = decoder
        self._watch = watch
        self._clock = clock
        self._waits: WeakKeyDictionary[PartitionBuffer, _Wait] = WeakKeyDictionary()
        self._reminders = RateLimit(_REMIND_S, clock)

    def load_of(self, buffer: PartitionBuffer) -> int:
        """About how many records would take as much memory as the buffer's messages do."""
        messages = buffer.messages
        if not messages:
            return 0
        sample = messages[:: len(messages) // 8 + 1]
        return len(messages) * max(1, sum(map(len, sample)) // (len(sample) * RECORD_BYTES))

    def read(self, buffer: PartitionBuffer, held: int = 0) -> list[Record]:
        """Take the buffer's messages, as far as the first that must wait.

        A batch's items take far more memory than it does. So batches are taken only until there
        are `_ITEMS_AT_ONCE`, with the `held` ones that the caller has from before.
        """
        room = _ITEMS_AT_ONCE - held if self._decoder.reads_batches() else _RECORDS_AT_ONCE
        if not buffer.messages or room <= 0:
            return []
        wait = self._waits.get(buffer)
        if wait and self._clock.now() < wait.retry_at:
            return []
        self._waits.pop(buffer, None)
        now_ms = self._clock.epoch_ms()
        try:
            records: list[Record] = self._decoder.decode_messages(
                buffer.messages, now_ms, buffer.sampling, room
            )
        except RegistryUnavailable:
            records = []
            try:
                for message in buffer.messages:
                    records += self._decoder.decode_messages([message], now_ms, buffer.sampling)
                    if len(records) >= room:
                        break
            except RegistryUnavailable as error:
                self._wait(buffer, None if records else wait, error)
        if records:
            self.dead_letters.observe(records)
            if self._watch is not None:
                self._watch.sample(self._side, buffer.messages, records)
            taken = bisect_right(buffer.messages, records[-1].offset, key=_offset_of)
            del buffer.messages[:taken]
        return records

    def sample_by_spelling(self) -> None:
        self._decoder.sample_by_spelling()

    def findings(self) -> list[Finding]:
        return self._decoder.findings()

    def _wait(
        self, buffer: PartitionBuffer, so_far: _Wait | None, cause: RegistryUnavailable
    ) -> None:
        now = self._clock.now()
        since = so_far.since if so_far else now
        self._waits[buffer] = _Wait(since, now + min((now - since) / 4, _LONGEST_RETRY_S))
        if now - since >= _WARN_AFTER_S and self._reminders.allows():
            log.warning(f"waiting for {cause.awaited}", cause=str(cause))
