"""Updates, alerts and dead letters as messages. docs/messages.md describes them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Final

import orjson

from worker.config.settings import OutputSettings
from worker.core.pool.alerts import part_of
from worker.core.record import MAX_DEAD_LETTER_BYTES as MAX_DEAD_LETTER_BYTES
from worker.core.record import DeadLetter
from worker.core.windows.names import WindowName, subject_of
from worker.core.windows.update import Update
from worker.kafka.transaction import Outgoing

GROUP_HEADER: Final = "group_id"

_MAX_REASON_BYTES: Final = 2000
_ALSO_IN_KEY: Final = {"forecast": (), "comparison": ("name", "champion")}  # with the scope


def update_messages(
    output: OutputSettings,
    partition: int | None,
    updates: Iterable[Update],
    retired: Iterable[WindowName],
    group_id: str = "",
) -> Iterator[Outgoing]:
    """A window has one key, so compaction keeps its latest update, or nothing once it retires.

    A tombstone has no value to name its group in, so a header does.
    """
    for update in updates:
        key = _window_key(partition, update["scope"], update)
        yield Outgoing(output.topic, key, orjson.dumps(update))
    for name in retired:
        key = _window_key(partition, name.kind, subject_of(name))
        yield Outgoing(output.topic, key, None, headers=[(GROUP_HEADER, group_id.encode())])


def alert_message(output: OutputSettings, alert: Mapping[str, Any]) -> Outgoing:
    key = orjson.dumps(
        {name: alert[name] for name in ("alert", "model", "segment")} | part_of(alert)
    )
    return Outgoing(output.alert_topic, key, orjson.dumps(alert))


def dead_letter_message(output: OutputSettings, letter: DeadLetter) -> Outgoing:
    """The record's own headers come first. One that is too large keeps only its beginning."""
    letter = letter.cut_to_fit()
    reason = letter.reason.encode(errors="replace")[:_MAX_REASON_BYTES]
    headers = [
        *letter.headers,
        ("reason", reason.decode(errors="ignore").encode()),
        ("topic", letter.topic.encode()),
        ("partition", b"%d" % letter.partition),
        ("offset", b"%d" % letter.offset),
    ]
    if letter.row is not None:
        headers.append(("row", b"%d" % letter.row))
    if letter.more_rows:
        headers.append(("more_rows", b"%d" % letter.more_rows))
    if letter.timestamp_ms is not None:  # not as its own, or retention might delete it at once
        headers.append(("timestamp", b"%d" % letter.timestamp_ms))
    return Outgoing(output.dead_letter_topic, letter.key, letter.value, headers=headers)


def _window_key(partition: int | None, scope: str, fields: Mapping[str, Any]) -> bytes:
    key = {"partition": partition, "model": fields["model"], "segment": fields["segment"]}
    if scope in _ALSO_IN_KEY:
        key |= {"scope": scope} | {name: fields[name] for name in _ALSO_IN_KEY[scope]}
    return orjson.dumps(key)
