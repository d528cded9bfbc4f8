"""End the transaction that a crashed worker left open.

Until it ends, no `read_committed` consumer gets past it, so it hides the updates of every other
worker too. The brokers would take up to 20 seconds. Whoever is given one of its partitions knows
that it must not commit, and ends it at once by starting a producer with the same ID.
"""

import threading
from contextlib import closing, suppress
from typing import Final

import structlog
from confluent_kafka import KafkaException

from worker.clock import Clock
from worker.config import Settings
from worker.kafka.clients import assign, open_producer, open_reader
from worker.kafka.offsets import TopicPartition
from worker.kafka.restore.client import PatientClient
from worker.kafka.transaction import Signature

_ORDINARY_COMMIT_S: Final = 0.25
_ATTEMPT_S: Final = 3.0

log = structlog.get_logger()


class Fencer:
    """What ends the open transactions of former owners.

    A member's restores share one. It only saves time, so it gives up at any failure.
    """

    def __init__(self, settings: Settings, own_transactional_id: str) -> None:
        self._settings = settings
        self._own_id = own_transactional_id
        self._lock = threading.Lock()
        self._writers: dict[TopicPartition, tuple[int, Signature | None]] = {}

    def fence_last_owner(
        self, client: PatientClient, owned: TopicPartition, written_to: TopicPartition
    ) -> None:
        """`written_to` is where each commit on behalf of the input `owned` writes."""
        open_at = client.committed_end(written_to)
        if open_at >= client.written_end(written_to):
            return
        client.sleep(_ORDINARY_COMMIT_S)
        with self._lock, suppress(KafkaException):
            if client.committed_end(written_to) != open_at:
                return
            if self._writers.get(written_to, [None])[0] != open_at:
                found = self._writer_at(written_to, open_at, client.clock)
                self._writers[written_to] = open_at, found
            writer = self._writers[written_to][1]
            if writer and writer.owned == str(owned) and self._is_peer(writer.transactional_id):
                open_producer(self._settings, writer.transactional_id).init_transactions(_ATTEMPT_S)
                log.info("ended the last owner's transaction", place=str(owned))

    def _is_peer(self, transactional_id: str) -> bool:
        in_group = transactional_id.startswith(f"{self._settings.kafka.group_id}-")
        return in_group and transactional_id != self._own_id

    def _writer_at(self, tp: TopicPartition, offset: int, clock: Clock) -> Signature | None:
        uncommitted = {"isolation.level": "read_uncommitted"}
        with closing(open_reader(self._settings, uncommitted)) as reader:
            assign(reader, [tp.for_client(offset)])
            deadline = clock.now() + _ATTEMPT_S
            while clock.now() < deadline:
                for message in reader.consume(1, 0.1):
                    if not message.error():
                        return Signature.of(message) if message.offset() == offset else None
        return None
