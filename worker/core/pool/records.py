"""The records of the summaries topic, by which each partition tells the pool of its windows.

The topic is compacted by window, so a pool that was away for long still finds each one's latest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Final

import orjson

from worker.core.framing import frame, pack, unframe, unpack
from worker.core.record import NO_TIME
from worker.core.windows.update import WindowName

COVERAGE: Final = (
    "joined_positives",
    "joined_negatives",
    "lost_positives",
    "lost_negatives",
    "backfilled",
    "unsampled",
    "trimmed",
)


@dataclass(frozen=True, slots=True)
class SummaryRecord:
    """A partition's counters at one stream time, with or without the summary of a window.

    With no `window` it is a heartbeat. With a window and no `summary`, that window has retired.
    A heartbeat's time is `NO_TIME` until one of the partition's records has moved a clock.
    """

    partition: int
    time_ms: int
    join: Mapping[str, int]
    newest_prediction_ms: int | None
    newest_label_ms: int | None
    window: WindowName | None = None
    pairs_seen: int = 0
    summary: bytes | None = None
    scored_from_ms: int | None = None  # format 1 has no field from here on
    scored_to_ms: int | None = None
    coverage: Mapping[str, int] = field(default_factory=dict)
    decoded: tuple[tuple[int, ...], ...] = (
        (0, 0),
        (0, 0),
    )  # by side: dead letters, and all records
    whole_from_ms: int = NO_TIME  # these two are from the partition's `Beginning`
    orphans_until_ms: int = NO_TIME
    written_ms: int = 0  # by the worker's clock, only while there is no stream time


@dataclass(frozen=True, slots=True)
class ProgressRecord:
    """The last record of a commit: all summaries up to these input offsets have come before it."""

    time_ms: int = NO_TIME
    offsets: Mapping[Any, int] = field(default_factory=dict)  # by (topic, partition)
    complete: bool = False  # no window has changed since its last summary


_PROGRESS_KEY: Final = b"mark"
_HEADER_FIELDS: Final = [
    it.name for it in fields(SummaryRecord) if it.name not in ("window", "summary")
]


def write_record(record: SummaryRecord | ProgressRecord) -> tuple[bytes, bytes]:
    """Its key and its value."""
    if isinstance(record, ProgressRecord):
        offsets = [[*tp, offset] for tp, offset in record.offsets.items()]
        return _PROGRESS_KEY, frame(orjson.dumps([record.time_ms, offsets, record.complete]))
    key = orjson.dumps(record.window and list(record.window))
    header = orjson.dumps({name: getattr(record, name) for name in _HEADER_FIELDS})
    return key, frame(pack([header, record.summary or b""]))


def read_record(key: bytes, value: bytes) -> SummaryRecord | ProgressRecord:
    """Raises `DamagedStateError`, `ValueError` or `TypeError` for anything else."""
    if key == _PROGRESS_KEY:
        time_ms, offsets, complete = orjson.loads(unframe(value))
        return ProgressRecord(time_ms, {(topic, n): at for topic, n, at in offsets}, complete)
    header, summary = unpack(unframe(value))
    window = orjson.loads(key)
    if window is not None:
        model, segment = window
        window = WindowName(model, segment and tuple(segment))
    record = SummaryRecord(**orjson.loads(header), window=window, summary=summary or None)
    return replace(record, decoded=tuple(map(tuple, record.decoded)))
