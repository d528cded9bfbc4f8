"""What a restore asks of Kafka. Each call waits out any outage, and gives a whole answer."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, Message
from confluent_kafka import TopicPartition as ClientPartition
from confluent_kafka.admin import AdminClient

from worker.clock import Clock
from worker.config import Settings
from worker.core.framing import DamagedStateError, unframe
from worker.kafka import offsets
from worker.kafka.clients import assign, open_reader
from worker.kafka.failures import Answer, Cancelled, Patience, explain, is_forbidden
from worker.kafka.offsets import Committed, TopicPartition
from worker.state.journal import HEAD

_AT_ONCE: Final = 4
_BATCH: Final = 256  # records; of large ones, a poll has time for far fewer
_LONG_RECORDS: Final = 500
# A leader that was frozen, and has been replaced, answers with its old end until it finds out.
_CONFIRM_S: Final = 5.0


class _SharedReader(NamedTuple):
    """A consumer, and the partitions that it has been lent for."""

    consumer: Consumer
    has_read: set[TopicPartition | None]


class SharedReaders:
    """A few consumers that all of a member's restores take turns with.

    Each costs threads and a socket to every broker, so a hundred partitions cannot each have one.
    Long reads queue apart, so that a partition with a short tail never waits for them.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._turns = {long: threading.Semaphore(_AT_ONCE) for long in (False, True)}
        self._lock = threading.Lock()
        self._idle: list[_SharedReader] = []

    @contextmanager
    def borrow(
        self, cancelled: Callable[[], bool], tp: TopicPartition | None = None, *, long: bool = False
    ) -> Iterator[Consumer]:
        """A consumer with nothing assigned, to read `partition` with or to ask about the group."""
        while not self._turns[long].acquire(timeout=0.1):
            if cancelled():
                raise Cancelled
        try:
            reader = self._take(tp)
            try:
                yield reader.consumer
            finally:
                with self._lock:
                    self._idle.append(reader)
        finally:
            self._turns[long].release()

    def close(self) -> None:
        """Close those that are idle. It opens more if it is used again."""
        with self._lock:
            idle, self._idle = self._idle, []
        for reader in idle:
            reader.consumer.close()

    def _take(self, tp: TopicPartition | None) -> _SharedReader:
        with self._lock:
            reader = self._idle.pop() if self._idle else None
        # One that reads a partition again can at first report the position that it had before.
        if reader and tp and tp in reader.has_read:
            reader.consumer.close()
            reader = None
        if reader is None:
            reader = _SharedReader(open_reader(self._settings), set())
        reader.has_read.add(tp)
        return reader


@dataclass(frozen=True, slots=True)
class PatientClient:
    """The questions that a restore has for Kafka, each asked until it is answered.

    Raises `Cancelled` once that is no longer wanted, and `WorkerError` if it is not allowed to ask.
    """

    admin: AdminClient
    readers: SharedReaders
    patience: Patience

    @property
    def clock(self) -> Clock:
        return self.patience.clock

    def ask(self, doing: str, question: Callable[[], Answer]) -> Answer:
        return self.patience.ask(doing, question)

    def sleep(self, seconds: float) -> None:
        self.clock.sleep(seconds)
        if self.patience.cancelled():
            raise Cancelled

    def group_offsets(self, tps: Sequence[TopicPartition]) -> dict[TopicPartition, Committed]:
        """It waits for any transaction in which the last owner has put its offsets."""

        def fetch() -> dict[TopicPartition, Committed]:
            with self.readers.borrow(self.patience.cancelled) as reader:
                return offsets.group_offsets(reader, tps)

        return self.ask(f"read the group's offset in {tps[0]}", fetch)

    def commit(self, positions: list[ClientPartition]) -> None:
        """One attempt, as no member. It raises `KafkaException` if the group has any."""
        with self.readers.borrow(self.patience.cancelled) as reader:
            for partition in reader.commit(offsets=positions, asynchronous=False):
                if partition.error:
                    raise KafkaException(partition.error)

    def start(self, tp: TopicPartition) -> int:
        return self._list(offsets.start_offsets, tp)

    def committed_end(self, tp: TopicPartition) -> int:
        return self._list(offsets.committed_ends, tp)

    def written_end(self, tp: TopicPartition, expected: int = 0) -> int:
        """An end that falls short of `expected` is believed only once it has stayed so."""
        end = self._list(offsets.written_ends, tp)
        deadline = self.clock.now() + _CONFIRM_S
        while end < expected and self.clock.now() < deadline:
            self.sleep(_CONFIRM_S / 20)
            offsets.refresh_leaders(self.admin, [tp])
            end = self._list(offsets.written_ends, tp)
        return end

    def read(
        self, tp: TopicPartition, start: int, end: int
    ) -> Generator[tuple[int, Message | None], None, None]:
        """Each committed record with its offset, and after each poll, how far it has got."""
        if start >= end:
            return
        is_long = end - start > _LONG_RECORDS
        with self.readers.borrow(self.patience.cancelled, tp, long=is_long) as reader:
            try:
                self.ask(f"read {tp}", lambda: assign(reader, [tp.for_client(start)]))
                yield from self._read(reader, tp, start, end)
            finally:
                with suppress(KafkaException):
                    reader.unassign()

    def last_head(self, topic: str) -> dict[str, Any] | None:
        """That of partition 0 of the journal. None if it is damaged, which its restore reports."""
        journal = TopicPartition(topic, 0)
        end, tail, value = self.committed_end(journal), 4, None
        while value is None and end > 0:  # a head ends every commit, but aborted ones may follow it
            start = max(0, end - tail)
            for _, message in self.read(journal, start, end):
                if message is not None and message.key() == HEAD:
                    value = message.value()
            end, tail = start, 16 * tail
        try:
            return None if value is None else orjson.loads(unframe(value))
        except DamagedStateError:
            return None

    def _list(self, which: Callable[..., dict[TopicPartition, int]], tp: TopicPartition) -> int:
        return self.ask(f"find the offsets of {tp}", lambda: which(self.admin, [tp]))[tp]

    def _read(
        self, reader: Consumer, tp: TopicPartition, start: int, end: int
    ) -> Iterator[tuple[int, Message | None]]:
        while start < end:
            for message in self.ask(f"read {tp}", lambda: reader.consume(_BATCH, 0.02)):
                offset, error = message.offset() or 0, message.error()
                if error and is_forbidden(error):
                    raise explain(f"read {tp}", error)
                # A leader that lacks the offset sends the reader back to the earliest.
                if (message.topic(), message.partition()) != tp or offset < start:
                    continue
                if error is None:
                    start = offset + 1
                    if offset < end:
                        yield offset, message
                elif error.code() == KafkaError._PARTITION_EOF:
                    start = offset
            # The end event can trail committed data, but the position passes the last marker.
            with suppress(KafkaException):
                start = max(start, reader.position([tp.for_client()])[0].offset)
            yield min(start, end), None
