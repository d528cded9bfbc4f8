"""The `match_rate` alert: far fewer predictions, or labels, find their other half than used to.

Each side is judged in periods that are long enough to hold a delivery of labels. Labels lag, so a
period's pairs stem neither from the records that came in it nor from those that expired in it. A
change in traffic skews those two rates in opposite directions, so the kinder one counts.

A new group may begin where records are missing. A partition counts only once both its topics are
whole. Labels of missing predictions go on coming after that, and make no pairs. So until they end,
the usual rate is that of the best period rather than of all.

Where `join.sample` is raised, labels come for predictions that were not kept. They go unjudged.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import sqrt
from typing import Final, NamedTuple

from worker.core.pool.checks import Count, Whole, require
from worker.core.pool.pace import label_silence_ms
from worker.core.pool.rules.rule import Case, Heartbeat, StreamRule, Verdict
from worker.core.record import NO_TIME

_MIN_EXPECTED_PAIRS: Final = 100
_CRITICAL: Final = 5.5  # standard errors


class Totals(NamedTuple):
    """How many of one side's records have come so far, and what became of them."""

    joined: Whole = 0
    arrived: Whole = 0
    decided: Whole = 0  # joined or given up


class Period(NamedTuple):
    """One side's records in a stretch of time that is long enough to be judged."""

    joined: int
    records: int
    usual_rate: float

    @property
    def rate(self) -> float:
        return min(1.0, self.joined / self.records)

    def is_under(self, share_of_usual: float) -> bool:
        limit = share_of_usual * self.usual_rate
        return self.rate < limit - _CRITICAL * sqrt(limit * (1 - limit) / self.records)


@dataclass(slots=True)
class SideRate:
    """One side's usual match rate, and where its open period began."""

    start: Totals = field(default_factory=Totals)
    start_ms: int | None = None
    usual_joined: Count = 0  # in all periods that were not low
    usual_records: Count = 0
    low: bool = False

    def __post_init__(self) -> None:
        require(self.usual_joined <= self.usual_records, "a count")

    def restart(self, totals: Totals, now_ms: int) -> None:
        self.start, self.start_ms = totals, now_ms

    def close_period(
        self, totals: Totals, now_ms: int, span_ms: int, drop: float, orphans_until_ms: int
    ) -> Period | None:
        """Judge the period and start the next, if it is long enough to be judged."""
        if self.start_ms is None:
            self.start_ms = now_ms
        if now_ms - self.start_ms < span_ms:
            return None
        joined, arrived, decided = (new - old for new, old in zip(totals, self.start, strict=True))
        records = min(arrived, decided)
        usual_rate = self.usual_joined / self.usual_records if self.usual_joined else 0.0
        if records <= 0 or max(joined, records * usual_rate) < _MIN_EXPECTED_PAIRS:
            return None
        had_orphans = self.start_ms < orphans_until_ms
        self.restart(totals, now_ms)
        period = Period(joined, records, usual_rate)
        if self.low:
            self.low = period.rate < (1 - drop / 2) * usual_rate
        else:
            self.low = period.is_under(1 - drop)
        arrived = max(arrived, joined)
        if had_orphans and joined > usual_rate * arrived:
            self.usual_joined, self.usual_records = joined, arrived
        elif not (had_orphans or self.low):
            self.usual_joined += joined
            self.usual_records += arrived
        return period


@dataclass
class MatchRateRule(StreamRule):
    """Either side's match rate is far under its usual one."""

    name = "match_rate"
    measure = "match_rate"
    threshold_format = ".1%"

    predictions: SideRate = field(default_factory=SideRate)
    labels: SideRate = field(default_factory=SideRate)
    orphans_until_ms: int = NO_TIME
    sample: float = 1.0  # from format 2, whose reports did not tell theirs
    labels_unjudged_until_ms: int = NO_TIME

    @classmethod
    def is_on(cls, case: Case) -> bool:
        return case.settings.alerts.match_drop < 1

    @classmethod
    def is_due(cls, beat: Heartbeat) -> bool:
        return True  # any report may be the one that tells of a new `join.sample`

    def hear(self, beat: Heartbeat, case: Case) -> None:
        """One cause, one alert: the time in which labels have stopped goes unjudged."""
        if "labels_stopped" in case.alerted:
            for _, side, totals in self._sides(beat.counts):
                side.restart(totals, beat.now_ms)

    def judge(self, beat: Heartbeat, case: Case) -> Verdict | None:
        report, previous, now_ms, settings = beat.report, beat.previous, beat.now_ms, case.settings
        wait_ms = settings.join.max_delay + settings.join.grace
        if previous and report.sample > (previous.sample or self.sample):
            self.labels_unjudged_until_ms = now_ms + wait_ms
        if beat.is_timed:
            self.orphans_until_ms = max(self.orphans_until_ms, report.orphans_until_ms)
        if not beat.is_timed or "labels_stopped" in case.alerted:
            return None
        if (previous.time_ms if previous else NO_TIME) < report.whole_from_ms:
            self._leave_out(beat)
        span_ms, drop = min(wait_ms, label_silence_ms(settings)), settings.alerts.match_drop
        for name, side, totals in self._sides(beat.counts):
            if side is self.labels and now_ms <= self.labels_unjudged_until_ms:
                side.restart(totals, now_ms)
            period = side.close_period(totals, now_ms, span_ms, drop, self.orphans_until_ms)
            if period is not None and (self.predictions.low or self.labels.low) != bool(case.fired):
                return _verdict(not case.fired, name, period, drop)
        return None

    def _leave_out(self, beat: Heartbeat) -> None:
        """Keep what this report added to the counters out of the open periods."""
        before, after = self._sides(beat.counts_before), self._sides(beat.counts)
        for (_, side, old), (_, _, new) in zip(before, after, strict=True):
            if side.start == old:  # it holds nothing else, so it has yet to begin
                side.restart(new, beat.now_ms)
            else:
                moved = zip(side.start, new, old, strict=True)
                side.start = Totals(*(start + now - then for start, now, then in moved))

    def _sides(self, counts: Mapping[str, int]) -> list[tuple[str, SideRate, Totals]]:
        joined = counts["joined"]
        decided = joined + counts["expired_predictions"]
        predictions = Totals(joined, decided + counts["pending_predictions"], decided)
        # A label seldom comes first, so one that is left waiting already counts as a miss.
        labels = joined + counts["expired_labels"] + counts["pending_labels"]
        return [
            ("predictions", self.predictions, predictions),
            ("labels", self.labels, Totals(joined, labels, labels)),
        ]


def _verdict(firing: bool, side: str, period: Period, drop: float) -> Verdict:
    other_half = "a label" if side == "predictions" else "a prediction"
    message = (
        f"{'Only' if firing else 'Now'} {period.rate:.1%} of {period.records:,} {side} found "
        f"{other_half}, where {period.usual_rate:.1%} is usual."
    )
    evidence = {
        "side": side,
        "match_rate": period.rate,
        "reference": period.usual_rate,
        "threshold": (1 - drop) * period.usual_rate,
        "joined": period.joined,
        "records": period.records,
    }
    return Verdict(firing, message, evidence)
