"""What a restore asks of Kafka. Each call waits out any outage, and gives a whole answer."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final, TypeVar

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from worker.kafka import offsets
from worker.kafka.clients import assign
from worker.kafka.failures import Cancelled, explain, is_forbidden, patiently
from worker.kafka.offsets import Committed, Place
from worker.kafka.restoring.readers import Readers
from worker.state.journal import HEAD, unseal

_BATCH: Final = 16  # records, of up to 880 kB
_LONG_RECORDS: Final = 500
# A leader that was frozen, and has been replaced, answers with its old end until it finds out.
_CONFIRM_S: Final = 5.0

Answer = TypeVar("Answer")


@dataclass(frozen=True, slots=True)
class PatientClient:
    """Raises `Cancelled` once `cancelled()`, and `WorkerError` if it is not allowed to ask."""

    admin: AdminClient
    readers: Readers
    cancelled: Callable[[], bool]

    def ask(self, doing: str, question: Callable[[], Answer]) -> Answer:
        return patiently(doing, question, self.cancelled)

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
        if self.cancelled():
            raise Cancelled

    def group_offsets(self, places: Sequence[Place]) -> dict[Place, Committed]:
        """It waits for any transaction in which the last owner has put its offsets."""

        def fetch() -> dict[Place, Committed]:
            with self.readers.borrow(self.cancelled) as reader:
                return offsets.group_offsets(reader, places)

        return self.ask(f"read the group's offset in {places[0]}", fetch)

    def start(self, place: Place) -> int:
        return self._list(offsets.start_offsets, place)

    def committed_end(self, place: Place) -> int:
        return self._list(offsets.committed_ends, place)

    def written_end(self, place: Place, expected: int = 0) -> int:
        """An end that falls short of `expected` is believed only once it has stayed so."""
        end = self._list(offsets.written_ends, place)
        deadline = time.monotonic() + _CONFIRM_S
        while end < expected and time.monotonic() < deadline:
            self.sleep(_CONFIRM_S / 20)
            offsets.refresh_leaders(self.admin, [place])
            end = self._list(offsets.written_ends, place)
        return end

    def read(
        self, place: Place, start: int, end: int
    ) -> Generator[tuple[int, Message | None], None, None]:
        """Each committed record with its offset, and after each poll, how far it has got."""
        if start >= end:
            return
        with self.readers.borrow(self.cancelled, place, long=end - start > _LONG_RECORDS) as reader:
            try:
                self.ask(f"read {place}", lambda: assign(reader, [TopicPartition(*place, start)]))
                yield from self._read(reader, place, start, end)
            finally:
                with suppress(KafkaException):
                    reader.unassign()

    def last_head(self, journal: Place) -> dict[str, Any] | None:
        """The head of the journal's last commit. Raises `DamagedStateError` if it is damaged."""
        end, tail, value = self.committed_end(journal), 4, None
        while value is None and end > 0:  # a head ends every commit, but aborted ones may follow it
            start = max(0, end - tail)
            for _, message in self.read(journal, start, end):
                if message is not None and message.key() == HEAD:
                    value = message.value()
            end, tail = start, 16 * tail
        return None if value is None else orjson.loads(unseal(value))

    def _list(self, which: Callable[..., dict[Place, int]], place: Place) -> int:
        return self.ask(f"find the offsets of {place}", lambda: which(self.admin, [place]))[place]

    def _read(
        self, reader: Consumer, place: Place, start: int, end: int
    ) -> Iterator[tuple[int, Message | None]]:
        while start < end:
            for message in self.ask(f"read {place}", lambda: reader.consume(_BATCH, 0.02)):
                offset, error = message.offset() or 0, message.error()
                if error and is_forbidden(error):
                    raise explain(f"read {place}", error)
                # A leader that lacks the offset sends the reader back to the earliest.
                if (message.topic(), message.partition()) != place or offset < start:
                    continue
                if error is None:
                    start = offset + 1
                    if offset < end:
                        yield offset, message
                elif error.code() == KafkaError._PARTITION_EOF:
                    start = offset
            # The end event can trail committed data, but the position passes the last marker.
            with suppress(KafkaException):
                start = max(start, reader.position([TopicPartition(*place)])[0].offset)
            yield min(start, end), None
