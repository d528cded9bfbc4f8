"""Validation of what the pool reads back, from the summaries topic or from its state.

A checksum shows only that bytes are as they were written. Each check raises ValueError for what
no worker writes, and what would otherwise stop the pool later, at every restart.
"""

from collections.abc import Mapping
from typing import Any, Final

from worker.core.decode.times import MAX_TIME_MS
from worker.core.pool.records import Holdings, PoolRecord, ProgressRecord, Readings
from worker.core.record import NO_TIME

_MAX_COUNT: Final = 2**63
_MAX_SENT_COUNT: Final = 2**50  # so that the pool's sums of them stay counts
_COUNTERS_JUDGED: Final = frozenset(
    ["joined", "pending_predictions", "pending_labels", "expired_predictions", "expired_labels"]
)


def check_record(record: PoolRecord, partition: int) -> None:
    """All but its edits and its readings, which are checked as they are read."""
    if isinstance(record, Readings):
        return
    check_times(0 if record.time_ms == NO_TIME else record.time_ms)
    if isinstance(record, ProgressRecord):
        offsets = [*record.offsets.values(), *(record.shard_offsets or {}).values()]
        require(all(type(offset) is int for offset in offsets), "an offset")
        return
    require(type(record.partition) is int and record.partition == partition, "the partition")
    if isinstance(record, Holdings):
        return
    times = record.newest_prediction_ms, record.newest_label_ms
    check_times(record.written_ms, *[time for time in times if time is not None])
    require(type(record.whole_from_ms) is type(record.orphans_until_ms) is int, "a time")
    require(max(abs(record.whole_from_ms), abs(record.orphans_until_ms)) < _MAX_COUNT, "a time")
    require(type(record.sample) is float and 0 <= record.sample <= 1, "the sample")
    require(type(record.has_predictions) is bool, "a flag")
    require(isinstance(record.coverage, Mapping), "the coverage")
    require([len(side) for side in record.decoded] == [2, 2], "the count of dead letters")
    counts = [*record.coverage.values(), *record.decoded[0], *record.decoded[1]]
    check_counts(*counts)
    check_counters(record.join)
    require(max(*counts, *map(abs, record.join.values())) < _MAX_SENT_COUNT, "a count")


def check_times(*times_ms: Any) -> None:
    require(all(type(time) is int and 0 <= time <= MAX_TIME_MS for time in times_ms), "a time")


def check_counts(*counts: Any) -> None:
    require(all(type(count) is int and 0 <= count < _MAX_COUNT for count in counts), "a count")


def check_counters(counters: Any) -> None:
    whole = isinstance(counters, Mapping) and counters.keys() >= _COUNTERS_JUDGED
    require(whole, "the list of counters")
    require(all(type(n) is int and abs(n) < _MAX_COUNT for n in counters.values()), "a counter")


def require(sound: bool, what: str) -> None:
    if not sound:
        raise ValueError(f"{what} is malformed")
