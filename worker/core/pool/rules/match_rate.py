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

from worker.config import Settings
from worker.core.pool.pace import label_silence_ms
from worker.core.pool.rules.alerts import Verdict
from worker.core.record import NO_TIME

_MIN_EXPECTED_PAIRS: Final = 100
_CRITICAL: Final = 5.5  # standard errors


class Tally(NamedTuple):
    """Running totals of one side."""

    joined: int = 0
    arrived: int = 0
    decided: int = 0  # joined or given up


class Period(NamedTuple):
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
class Side:
    start: Tally = field(default_factory=Tally)
    start_ms: int | None = None
    usual_joined: int = 0  # in all periods that were not low
    usual_records: int = 0
    low: bool = False

    def restart(self, tally: Tally, now_ms: int) -> None:
        self.start, self.start_ms = tally, now_ms

    def close_period(
        self, tally: Tally, now_ms: int, span_ms: int, drop: float, orphans_until_ms: int
    ) -> Period | None:
        """Judge the period and start the next, if it is long enough to be judged."""
        if self.start_ms is None:
            self.start_ms = now_ms
        if now_ms - self.start_ms < span_ms:
            return None
        joined, arrived, decided = (new - old for new, old in zip(tally, self.start, strict=True))
        records = min(arrived, decided)
        usual_rate = self.usual_joined / self.usual_records if self.usual_joined else 0.0
        if records <= 0 or max(joined, records * usual_rate) < _MIN_EXPECTED_PAIRS:
            return None
        had_orphans = self.start_ms < orphans_until_ms
        self.restart(tally, now_ms)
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


@dataclass(slots=True)
class MatchRate:
    predictions: Side = field(default_factory=Side)
    labels: Side = field(default_factory=Side)
    orphans_until_ms: int = NO_TIME
    sample: float = 1.0  # from format 2, whose reports did not tell theirs
    labels_unjudged_until_ms: int = NO_TIME

    def leave_out(self, before: Mapping[str, int], after: Mapping[str, int], now_ms: int) -> None:
        """Keep what moved the counters from `before` to `after` out of the open periods."""
        for (_, side, old), (_, _, new) in zip(
            self._sides(before), self._sides(after), strict=True
        ):
            if side.start == old:  # it holds nothing else, so it has yet to begin
                side.restart(new, now_ms)
            else:
                side.start = Tally(
                    *(s + n - o for s, n, o in zip(side.start, new, old, strict=True))
                )

    def note_sample(self, before: float, now: float, now_ms: int, settings: Settings) -> None:
        """Take one partition's `join.sample`, in its last two reports."""
        if now > (before or self.sample):
            self.labels_unjudged_until_ms = now_ms + settings.join.max_delay + settings.join.grace

    def skip_to(self, counts: Mapping[str, int], now_ms: int) -> None:
        """Leave the time until now unjudged."""
        for _, side, tally in self._sides(counts):
            side.restart(tally, now_ms)

    def judge(
        self, counts: Mapping[str, int], now_ms: int, settings: Settings, firing: bool
    ) -> Verdict | None:
        span_ms = min(settings.join.max_delay + settings.join.grace, label_silence_ms(settings))
        drop = settings.alerts.match_drop
        for name, side, tally in self._sides(counts):
            if side is self.labels and now_ms <= self.labels_unjudged_until_ms:
                side.restart(tally, now_ms)
            period = side.close_period(tally, now_ms, span_ms, drop, self.orphans_until_ms)
            if period is not None and (self.predictions.low or self.labels.low) != firing:
                return _verdict(not firing, name, period, drop)
        return None

    def _sides(self, counts: Mapping[str, int]) -> list[tuple[str, Side, Tally]]:
        joined = counts["joined"]
        decided = joined + counts["expired_predictions"]
        predictions = Tally(joined, decided + counts["pending_predictions"], decided)
        # A label seldom comes first, so one that is left waiting already counts as a miss.
        labels = joined + counts["expired_labels"] + counts["pending_labels"]
        return [
            ("predictions", self.predictions, predictions),
            ("labels", self.labels, Tally(joined, labels, labels)),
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
