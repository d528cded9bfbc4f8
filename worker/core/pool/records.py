"""The records of the summaries topic, by which each partition tells the pool what has happened.

Each kind has one key, so compaction leaves a partition's last day and the last of each kind.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Final

import orjson
from pydantic import ConfigDict, StrictBool, TypeAdapter, ValidationError, with_config

from worker.core.framing import format_of, frame, pack, unframe, unpack
from worker.core.pool.checks import Counters, Sent, Share, StreamTime, Time, Whole, require
from worker.core.pool.reading import Reading
from worker.core.record import NO_TIME
from worker.core.windows.names import WindowName, name_in, window_key

Offsets = Mapping[Any, Whole]  # in the inputs, by (topic, partition)
_Decoded = tuple[Sent, Sent]  # the dead letters, and all records

_checked = with_config(ConfigDict(revalidate_instances="always"))


@_checked
@dataclass(frozen=True, slots=True)
class Report:
    """A partition's counters at one stream time, and its windows' edits since its last report.

    The time is `NO_TIME` until one of the partition's records has moved a clock. Format 1 sent a
    summary of one window in place of edits. Only its counters are read, and `edits` is None.
    """

    partition: Sent
    time_ms: StreamTime
    join: Counters
    newest_prediction_ms: Time | None
    newest_label_ms: Time | None
    edits: bytes | None = None
    retired: Sequence[WindowName] = ()  # after those edits
    coverage: Mapping[str, Sent] = field(default_factory=dict)
    decoded: tuple[_Decoded, _Decoded] = ((0, 0), (0, 0))  # by side
    whole_from_ms: Whole = NO_TIME  # these two are from the partition's `Beginning`
    orphans_until_ms: Whole = NO_TIME
    written_ms: Time = 0  # by the worker's clock, only while there is no stream time
    # Of its worker's config, which differs from the pool's during a rolling restart.
    has_predictions: StrictBool = True  # in its edits, for the forecast
    sample: Share = 0.0  # `join.sample`, which format 2 does not tell


@_checked
@dataclass(frozen=True, slots=True)
class Holdings:
    """All the pairs in a partition's windows, over one or more records of one commit.

    It sends them when the pool may not have them: at first, after an upgrade, after a time with
    `output.pooled = false`, and when its windows' settings or a shard's have changed.
    """

    partition: Sent
    time_ms: StreamTime
    is_first: bool
    is_last: bool
    edits: bytes


@dataclass(frozen=True, slots=True)
class Readings:
    """The readings of the shard that this partition's task holds, on their way to the pool."""

    readings: Sequence[Reading]


@_checked
@dataclass(frozen=True, slots=True)
class ProgressRecord:
    """The last record of a commit: all reports up to these input offsets have come before it."""

    time_ms: StreamTime = NO_TIME
    offsets: Offsets = field(default_factory=dict)
    shard_offsets: Offsets | None = None  # likewise all readings, if its task holds a shard


PoolRecord = Report | Holdings | Readings | ProgressRecord

_PROGRESS_KEY: Final = b"mark"
_REPORT_KEY: Final = b"report"
_HOLDINGS_KEY: Final = b"holdings"
_READINGS_KEY: Final = b"readings"
_REPORT_HEADER: Final = [it.name for it in fields(Report) if it.name not in ("edits", "retired")]
_READINGS: Final = TypeAdapter(list[Reading])
_CHECKS: Final[Any] = {kind: TypeAdapter(kind) for kind in (Report, Holdings, ProgressRecord)}


def check_record(record: PoolRecord, partition: int) -> None:
    """Raises `ValueError`. Edits and readings are checked as they are read."""
    try:
        if check := _CHECKS.get(type(record)):
            check.validate_python(record)
    except ValidationError as failure:
        raise ValueError(f"its {failure.errors()[0]['loc'][0]} is malformed") from None
    require(getattr(record, "partition", partition) == partition, "the partition")


def write_record(record: PoolRecord) -> tuple[bytes, bytes]:
    """Its key and its value."""
    if isinstance(record, Report):
        header = orjson.dumps({name: getattr(record, name) for name in _REPORT_HEADER})
        retired = map(window_key, record.retired)
        return _REPORT_KEY, frame(pack([header, record.edits or b"", *retired]))
    if isinstance(record, Holdings):
        header = orjson.dumps([record.partition, record.time_ms, record.is_first, record.is_last])
        return _HOLDINGS_KEY, frame(pack([header, record.edits]))
    if isinstance(record, Readings):
        return _READINGS_KEY, frame(_READINGS.dump_json(list(record.readings)))
    offsets, of_shard = (
        None if each is None else [[*tp, offset] for tp, offset in each.items()]
        for each in (record.offsets, record.shard_offsets)
    )
    return _PROGRESS_KEY, frame(orjson.dumps([record.time_ms, offsets, of_shard]))


def read_record(key: bytes, value: bytes, *, for_pool: bool = True) -> PoolRecord:
    """Raises `DamagedStateError`, `ValueError` or `TypeError` for anything else.

    What shards have for the pool is passed over, unless it is read `for_pool`.
    """
    body = unframe(value)
    is_format_1 = format_of(value) == 1
    if key == _PROGRESS_KEY:
        time_ms, offsets, of_shard = orjson.loads(body)
        of_shard = None if is_format_1 or of_shard is None or not for_pool else _offsets(of_shard)
        return ProgressRecord(time_ms, _offsets(offsets), of_shard)
    if key == _READINGS_KEY:
        return Readings(_READINGS.validate_json(body) if for_pool else [])
    header, edits, *retired = unpack(body)
    if key == _HOLDINGS_KEY:
        partition, time_ms, is_first, is_last = orjson.loads(header)
        return Holdings(partition, time_ms, is_first, is_last, edits)
    counters: dict[str, Any] = dict(orjson.loads(header))
    if is_format_1:
        return Report(**{name: counters[name] for name in _REPORT_HEADER if name in counters})
    counters["decoded"] = tuple(map(tuple, counters.get("decoded", ())))
    return Report(**counters, edits=edits, retired=tuple(map(name_in, retired)))


def _offsets(listed: Any) -> Offsets:
    return {(topic, partition): offset for topic, partition, offset in listed}
