"""Validation of all that the pool reads back, from the summaries topic or from its state.

A checksum shows only that bytes are as they were written. Each check raises ValueError for what
no worker writes, and what would otherwise stop the pool later, at every restart.
"""

from collections.abc import Mapping
from typing import Any, Final

from worker.core.decode.times import MAX_TIME_MS
from worker.core.pool.records import Holdings, PoolRecord, ProgressRecord, Readings
from worker.core.pool.rules.alerts import Alert
from worker.core.pool.rules.dead_letters import DeadLetters
from worker.core.pool.rules.match_rate import MatchRate
from worker.core.pool.rules.reference import Reference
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
        _require(all(type(offset) is int for offset in offsets), "an offset")
        return
    _require(type(record.partition) is int and record.partition == partition, "the partition")
    if isinstance(record, Holdings):
        return
    times = record.newest_prediction_ms, record.newest_label_ms
    check_times(record.written_ms, *[time for time in times if time is not None])
    _require(type(record.whole_from_ms) is type(record.orphans_until_ms) is int, "a time")
    _require(max(abs(record.whole_from_ms), abs(record.orphans_until_ms)) < _MAX_COUNT, "a time")
    _require(type(record.sample) is float and 0 <= record.sample <= 1, "the sample")
    _require(type(record.has_predictions) is bool, "a flag")
    _require(isinstance(record.coverage, Mapping), "the coverage")
    _require([len(side) for side in record.decoded] == [2, 2], "the count of dead letters")
    counts = [*record.coverage.values(), *record.decoded[0], *record.decoded[1]]
    check_counts(*counts)
    check_counters(record.join)
    _require(max(*counts, *map(abs, record.join.values())) < _MAX_SENT_COUNT, "a count")


def check_times(*times_ms: Any) -> None:
    _require(all(type(time) is int and 0 <= time <= MAX_TIME_MS for time in times_ms), "a time")


def check_counts(*counts: Any) -> None:
    _require(all(type(count) is int and 0 <= count < _MAX_COUNT for count in counts), "a count")


def check_counters(counters: Any) -> None:
    whole = isinstance(counters, Mapping) and counters.keys() >= _COUNTERS_JUDGED
    _require(whole, "the list of counters")
    _require(all(type(n) is int and abs(n) < _MAX_COUNT for n in counters.values()), "a counter")


def check_match_rate(match_rate: MatchRate) -> None:
    for side in match_rate.predictions, match_rate.labels:
        check_counts(side.usual_joined, side.usual_records - side.usual_joined)
        check_counts(*map(abs, side.start))


def check_dead_letters(dead_letters: DeadLetters) -> None:
    for reports in dead_letters.reports:
        for partition, dead, records in reports:
            check_counts(partition, dead, records - dead)


def check_reference(reference: Reference) -> None:
    for auc, variance, rarer in reference.basis + reference.recent:
        _require(0 <= auc <= 1 and 0 < variance < 10 and 0 < rarer < _MAX_COUNT, "a level")


def check_alert(alert: Alert) -> None:
    _require(type(alert.get("since")) is str, "an alert's start")
    check_counts(alert.get("sequence"))
    if alert.get("alert") == "forecast_drop":
        _require(type(alert.get("reference")) is float, "an alert's reference")
    _require(type(alert.get("threshold", 0.0)) in (int, float), "an alert's limit")
    _require(alert.get("side", "labels") in ("predictions", "labels"), "an alert's side")


def _require(sound: bool, what: str) -> None:
    if not sound:
        raise ValueError(f"{what} is malformed")
