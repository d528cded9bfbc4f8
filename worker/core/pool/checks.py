"""Validation of all that the pool reads back, from the summaries topic or from its state.

A checksum shows only that bytes are as they were written. Each check raises ValueError for what
no worker writes, and what would otherwise stop the pool later, at every restart.
"""

from collections.abc import Mapping
from typing import Any, Final

from worker.core.decode.times import MAX_TIME_MS
from worker.core.pool.alerts import Alert
from worker.core.pool.dead_letters import DeadLetters
from worker.core.pool.match_rate import MatchRate
from worker.core.pool.records import ProgressRecord, SummaryRecord
from worker.core.pool.window import Progress
from worker.core.record import NO_TIME

_MAX_COUNT: Final = 2**63
_MAX_SENT_COUNT: Final = 2**50  # so that the pool's sums of them stay counts
_COUNTERS_JUDGED: Final = frozenset(
    ["joined", "pending_predictions", "pending_labels", "expired_predictions", "expired_labels"]
)


def check_item(item: SummaryRecord | ProgressRecord) -> None:
    if isinstance(item, ProgressRecord):
        check_times(0 if item.time_ms == NO_TIME else item.time_ms)
        _require(all(type(offset) is int for offset in item.offsets.values()), "an offset")
        return
    check_times(item.written_ms if item.time_ms == NO_TIME and not item.window else item.time_ms)
    times = item.newest_prediction_ms, item.newest_label_ms, item.scored_from_ms, item.scored_to_ms
    check_times(item.written_ms, *[time for time in times if time is not None])
    _require(type(item.whole_from_ms) is type(item.orphans_until_ms) is int, "a time")
    _require(max(abs(item.whole_from_ms), abs(item.orphans_until_ms)) < _MAX_COUNT, "a time")
    _require(isinstance(item.coverage, Mapping), "the coverage")
    _require([len(side) for side in item.decoded] == [2, 2], "the count of dead letters")
    counts = [*item.coverage.values(), *item.decoded[0], *item.decoded[1]]
    check_counts(*counts)
    check_counts(item.partition, item.pairs_seen)
    check_counters(item.join)
    _require(
        max(item.pairs_seen, *counts, *map(abs, item.join.values())) < _MAX_SENT_COUNT, "a count"
    )
    if item.window is not None:
        model, segment = item.window
        names = ("", "") if segment is None else segment
        _require(type(names) is tuple and len(names) == 2, "a segment")
        _require(all(type(name) is str for name in (model, *names)), "a window's name")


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


def check_progress(progress: Progress) -> None:
    check_counts(progress.sequence, progress.pairs_seen, progress.held, progress.looked_at)
    for auc, variance, rarer in progress.rules.reference.basis + progress.rules.reference.recent:
        _require(0 <= auc <= 1 and 0 < variance < 10 and 0 < rarer < _MAX_COUNT, "a level")


def check_alert(alert: Alert) -> None:
    _require(type(alert.get("since")) is str, "an alert's start")
    check_counts(alert.get("sequence"))
    _require(alert.get("side", "labels") in ("predictions", "labels"), "an alert's side")


def _require(sound: bool, what: str) -> None:
    if not sound:
        raise ValueError(f"{what} is malformed")
