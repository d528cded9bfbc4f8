"""Read a stretch of a journal's partition, and check its last head before anything is written."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Final

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from worker.config import Settings
from worker.kafka.clients import assign, explain, is_forbidden, open_reader
from worker.kafka.offsets import Place, committed_ends
from worker.kafka.topics import describe, internal_name
from worker.state.compatibility import check_takeover
from worker.state.journal import HEAD, DamagedStateError, unseal

_TAILS: Final = (4, 64, 1024)  # a head ends every commit, but aborted ones may follow it
_BATCH: Final = 16  # records, of up to 880 kB
_PATIENCE_S: Final = 15.0


def read_journal(
    reader: Consumer, journal: Place, start: int, end: int
) -> Iterator[tuple[int, bytes | None, bytes | None]]:
    """The offset, key and value of each committed record. After each poll comes one with no key."""
    if start < end:
        assign(reader, [TopicPartition(*journal, start)])
    while start < end:
        for message in reader.consume(_BATCH, 0.02):
            offset, error = message.offset() or 0, message.error()
            if error is None:
                start = offset + 1
                if offset < end:
                    yield offset, message.key(), message.value()
            elif error.code() == KafkaError._PARTITION_EOF:
                start = offset
            elif is_forbidden(error):
                raise explain(f"read {journal}", error)
        # A reader that comes to the same end again gets no event, but it does pass the last marker.
        start = max(start, reader.position([TopicPartition(*journal)])[0].offset)
        yield min(start, end), None, None


def refuse_unfit_state(settings: Settings, admin: AdminClient) -> None:
    """Raise if the group's state is too new, or not for these settings.

    A restore finds that out too, but by then topics have been made and routers have written.
    """
    journal = Place(internal_name(settings, "journal"), 0)
    with suppress(KafkaException, DamagedStateError):  # a restore deals with those
        if describe(admin, [journal.topic]) and (head := _last_head(settings, admin, journal)):
            check_takeover(orjson.loads(unseal(head))["config"], settings)


def _last_head(settings: Settings, admin: AdminClient, journal: Place) -> bytes | None:
    end, deadline = committed_ends(admin, [journal])[journal], time.monotonic() + _PATIENCE_S
    for tail in _TAILS:
        with closing(open_reader(settings)) as reader:
            for _, key, value in read_journal(reader, journal, max(0, end - tail), end):
                if key == HEAD:
                    return value
                if time.monotonic() > deadline:
                    return None
        if tail >= end:
            break
    return None
