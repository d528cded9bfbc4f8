"""Updates, alerts and dead letters as messages. docs/messages.md describes them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Final

import orjson

from worker.config.settings import OutputSettings
from worker.core.record import DeadLetter
from worker.core.update import Update, WindowName, segment_of
from worker.kafka.writing.transaction import Outgoing

MAX_DEAD_LETTER_BYTES: Final = 990_000  # of a record's 1,000,000; the rest is for our headers

_MAX_REASON_BYTES: Final = 2000
_HEADER_OVERHEAD_BYTES: Final = 10
_KEPT_PART_BYTES: Final = 100_000


def update_messages(
    output: OutputSettings,
    partition: int | None,
    updates: Iterable[Update],
    retired: Iterable[WindowName],
) -> Iterator[Outgoing]:
    """A window has one key, so compaction keeps its latest update, or nothing once it retires."""
    for update in updates:
        key = _window_key(partition, update["model"], update["segment"])
        yield Outgoing(output.topic, key, orjson.dumps(update))
    for name in retired:
        yield Outgoing(output.topic, _window_key(partition, name.model, segment_of(name)), None)


def alert_message(output: OutputSettings, alert: Mapping[str, Any]) -> Outgoing:
    key = orjson.dumps({name: alert[name] for name in ("alert", "model", "segment")})
    return Outgoing(output.alert_topic, key, orjson.dumps(alert))


def dead_letter_message(output: OutputSettings, letter: DeadLetter) -> Outgoing:
    """The record's own headers come first. One that is too large keeps only its beginning."""
    key, value, headers = letter.key, letter.value, list(letter.headers)
    header_bytes = sum(len(n.encode()) + len(v or b"") + _HEADER_OVERHEAD_BYTES for n, v in headers)
    size = len(key or b"") + len(value or b"") + header_bytes
    if size > MAX_DEAD_LETTER_BYTES:
        key, value = key and key[:_KEPT_PART_BYTES], value and value[:_KEPT_PART_BYTES]
        headers = headers if header_bytes <= _KEPT_PART_BYTES else []
        headers.append(("truncated_from_bytes", b"%d" % size))
    reason = letter.reason.encode(errors="replace")[:_MAX_REASON_BYTES]
    headers += [
        ("reason", reason.decode(errors="ignore").encode()),
        ("topic", letter.topic.encode()),
        ("partition", b"%d" % letter.partition),
        ("offset", b"%d" % letter.offset),
    ]
    return Outgoing(output.dead_letter_topic, key, value, headers=headers)


def _window_key(partition: int | None, model: str, segment: Mapping[str, str]) -> bytes:
    return orjson.dumps({"partition": partition, "model": model, "segment": segment})
