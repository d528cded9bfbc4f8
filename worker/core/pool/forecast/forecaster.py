"""One model's forecast, and its record of how its earlier forecasts turned out.

The model's latest predictions are a pooled window of their own. Each time that has been renewed,
its forecast is noted with the span of time in which they were made. Their labels later enter the
labelled window, and the AUC of the pairs from that span is what the forecast is held to.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import sqrt
from typing import Annotated, Any, Final

from pydantic import Field, TypeAdapter

from auc_engine.metrics.classes import mean_of
from worker.config import Settings
from worker.config.alerts import Limits
from worker.core.pool.checks import Count, Share, Time
from worker.core.pool.forecast.calibration import Calibration
from worker.core.pool.pace import forecast_gap
from worker.core.pool.reading import Forecast

_MOST_OPEN: Final = 32
_RECENT: Final = 8
_OVERLAP: Final = 2  # of classes' errors: that of two classes, and more than most have
_NEARLY_ALL: Final = 0.98
_CHECKS_PER_RENEWAL: Final = 4
_PAIRS_SCANNED_A_PREDICTION: Final = 10
_PATIENCE: Final = 1.25  # lifetimes of a prediction, since a pair that settles enters after one


@dataclass(slots=True)
class _Claim:
    """A forecast that waits for its labels. The last two are of the most that were held at once."""

    auc: Share
    from_ms: Time
    to_ms: Time
    predictions: Count
    due_ms: Count
    pairs: Count = 0
    measured: Share | None = None

    def absorb(self, earlier: "_Claim") -> None:
        self.predictions += earlier.predictions
        self.auc += (earlier.auc - self.auc) * (earlier.predictions / (self.predictions or 1))
        self.from_ms = min(self.from_ms, earlier.from_ms)


@dataclass(slots=True)
class _Record:
    claims: list[_Claim] = field(default_factory=list)
    errors: list[Annotated[float, Field(ge=-1, le=1)]] = field(default_factory=list)
    claimed_at: Count = 0  # in predictions
    is_falling: bool = False  # at the last look


_RECORD: Final = TypeAdapter(_Record)


class Forecaster:
    """The maker of one model's forecasts, from two pooled windows. `labelled` may be None."""

    def __init__(self, settings: Settings, limits: Limits) -> None:
        self._size = settings.forecast.size or 1
        self._patience_ms = int(_PATIENCE * (settings.join.max_delay + settings.join.grace))
        self._min_per_class, self._limit = limits.min_per_class, limits.forecast_drop or 1
        self._record = _Record()

    def forecast(self, recent: Any, labelled: Any, now_ms: int) -> Forecast:
        errors = self._record.errors
        recent_error = sum(map(abs, errors)) / len(errors) if errors else None
        each = [self._of_class(recent, labelled, now_ms, it) for it in range(len(recent.trees))]
        shift = max((it.score_shift for it in each if it.score_shift is not None), default=None)
        made = [it for it in each if it.auc is not None]
        error = None
        if made and all(it.standard_error is not None for it in made):
            squares = sum((it.standard_error or 0) ** 2 for it in made)
            error = sqrt(min(len(made), _OVERLAP) * squares) / len(made)
        aucs = mean_of(it.auc for it in made), mean_of(it.reference for it in made)
        return Forecast(*aucs, error, shift, recent_error)

    def _of_class(self, recent: Any, labelled: Any, now_ms: int, column: int) -> Forecast:
        """Against the rest. With no classes, the only one."""
        scores, known = recent.scores(now_ms, column), labelled and labelled.scores(now_ms, column)
        if not (known and known.size and scores.size):
            return Forecast()
        shift, tree = scores.distance(known), labelled.trees[column]
        if tree.effective_rarer() >= self._min_per_class:
            fit = Calibration(known)
            if own := fit.of_its_own():
                # With only one class to expect, the scores rank nothing.
                auc, variance = fit.of(scores) or (0.5, own.variance)
                size, error = recent.trees[column].effective_size(), None
                if size >= 2 * self._min_per_class and not _is_behind(recent, labelled):
                    noise = max(variance, own.variance) / size
                    error = sqrt(noise + own.variance / tree.effective_size())
                return Forecast(auc, own.auc, error, shift)
        return Forecast(score_shift=shift)

    def note_look(self, forecast: Forecast) -> None:
        fall = (forecast.reference or 0) - (forecast.auc or 0)
        self._record.is_falling = fall > self._limit / 4

    def look_gap(self, held: int) -> int:
        return forecast_gap(held, is_falling=self._record.is_falling)

    def keep_record(self, recent: Any, labelled: Any, now_ms: int, made: Forecast | None) -> int:
        """`made` is this moment's forecast, if there is one. Returns when to call it next."""
        record, seen = self._record, recent.pairs_seen
        gap = max(1, self._size // _CHECKS_PER_RENEWAL)
        if not 0 <= seen - record.claimed_at < self._size:
            record.claimed_at = seen
            self._claim(made or self.forecast(recent, labelled, now_ms), recent, now_ms)
        if labelled is not None:
            self._check(labelled, now_ms)
            gap = max(gap, labelled.held // _PAIRS_SCANNED_A_PREDICTION)
        return int(min(record.claimed_at + self._size, seen + gap))

    def save(self) -> Any:
        return _RECORD.dump_python(self._record)

    def restore(self, saved: Sequence[Any]) -> None:
        self._record = _RECORD.validate_python(saved)

    def _claim(self, forecast: Forecast, recent: Any, now_ms: int) -> None:
        claims, (from_ms, to_ms) = self._record.claims, recent.scored_span()
        if (auc := forecast.auc) is not None and from_ms is not None:
            if len(claims) >= _MOST_OPEN:  # labels take many renewals, so spread those that wait
                del claims[1::2]
            claims.append(_Claim(auc, from_ms, to_ms, recent.held, now_ms + self._patience_ms))

    def _check(self, labelled: Any, now_ms: int) -> None:
        """Close the oldest claims, each once it can get no more of its pairs into one view."""
        record = self._record
        while record.claims:
            claim = record.claims[0]
            from_ms, to_ms = labelled.scored_span()
            is_filling = to_ms and to_ms < claim.to_ms and from_ms + to_ms < 2 * claim.from_ms
            if is_filling and now_ms <= claim.due_ms:
                return  # more of its pairs will come before any leaves
            pairs, rarer, auc = labelled.auc_between(claim.from_ms, claim.to_ms, now_ms)
            is_leaving = pairs < claim.pairs
            if pairs > claim.pairs:
                claim.pairs = pairs
                claim.measured = auc if rarer >= self._min_per_class else None
            is_passed = not pairs and (from_ms or 0) > claim.to_ms
            is_whole = pairs >= _NEARLY_ALL * claim.predictions
            if not (is_whole or is_leaving or is_passed or now_ms > claim.due_ms):
                return
            if claim.measured is not None:
                record.errors = [*record.errors, claim.auc - claim.measured][-_RECENT:]
            elif pairs and not is_leaving:  # too few of a class, so it joins the next
                if len(record.claims) > 1:
                    record.claims[1].absorb(claim)
                elif now_ms <= claim.due_ms:
                    return
            del record.claims[0]


def _is_behind(recent: Any, labelled: Any) -> bool:
    """Whether its predictions are older than the labelled ones. A rise then looks like a fall."""
    own, theirs = recent.scored_span(), labelled.scored_span()
    return None not in (*own, *theirs) and sum(own) < sum(theirs)
