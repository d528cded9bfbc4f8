"""`alerts.ranges`: a metric is outside its range by more than noise.

A mean of few events is skewed, so the test is not on standard errors but on the deviance: a
binomial's for a share, and else a gamma's, which for the calibration is Poisson's of the positives.
Each counts for as many events as would give the variance that was measured.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, log, sqrt
from typing import Final

from worker.core.metrics import METRICS
from worker.core.pool.reading import Estimate, Reading
from worker.core.pool.rules.auc import CalmRule, critical_value, look_at, variance_floor
from worker.core.pool.rules.rule import Alert, Case, Verdict

_BY_NAME: Final = {metric.name: metric for metric in METRICS}


@dataclass
class RangeRule(CalmRule):
    """One metric is outside its range."""

    name = "range"
    measure = "value"
    part_field = "metric"

    @classmethod
    def is_on(cls, case: Case) -> bool:
        ranges = case.limits.ranges
        return case.limits.enabled and (case.part in ranges if case.part else bool(ranges))

    @classmethod
    def parts(cls, news: Reading) -> Iterable[tuple[str, Reading]]:
        return [(metric, news) for metric in news.estimates]

    @classmethod
    def can_resolve(cls, fired: Alert) -> bool:
        return type(fired.get("value")) is type(fired.get("threshold")) is float

    def judge(self, reading: Reading, case: Case) -> Verdict | None:
        estimate, (low, high) = reading.estimates[case.part], case.limits.ranges[case.part]
        if estimate.size < case.limits.min_per_class:
            return None
        end = min(max(estimate.value, low), high)
        if case.fired:
            end = high if case.fired["value"] > case.fired["threshold"] else low
        if self.has_calmed(low <= estimate.value <= high, reading, case):
            return _verdict(False, reading, case, end)
        if case.fired or end == estimate.value:
            return None
        critical = critical_value(look_at(reading, case).gap, estimate.size, tests=2)
        is_share = _BY_NAME[case.part].range[1] == 1
        deviance = _deviance(estimate, end, is_share=is_share)
        if case.part == "log_loss":
            deviance = min(deviance, _deviance_of_surprises(estimate, end))
        return _verdict(True, reading, case, end) if deviance > critical**2 else None


def _deviance(estimate: Estimate, end: float, *, is_share: bool) -> float:
    value, variance, size, _ = estimate
    if is_share:
        value = min(1.0, value)
        events = (value * (1 - value) + 1 / (4 * size)) / (variance + variance_floor(size))
        both = (value, end), (1 - value, 1 - end)
        return 2 * events * sum(own * log(own / other) for own, other in both if own)
    if not value:
        return inf
    events = 1 / (variance / value / value + variance_floor(size))
    return 2 * events * (value / end - 1 - log(value) + log(end))


def _deviance_of_surprises(estimate: Estimate, end: float) -> float:
    """A small log loss comes of a few rare outcomes, and a window's variance cannot show those that
    it lacks. So this is Poisson's, of as many as a calibrated model would have at the end."""
    ratio, surprises = estimate.value / end, estimate.pairs * end / (1 - log(min(1.0, end)))
    return 2 * surprises * (ratio * (log(ratio or 1) - 1) + 1)


def _verdict(firing: bool, reading: Reading, case: Case, end: float) -> Verdict:
    metric, (value, variance, *_) = _BY_NAME[case.part], reading.estimates[case.part]
    low, high = case.limits.ranges[case.part]
    where = ("above" if value > end else "under") if firing else "back within"
    pairs = reading.positives + reading.negatives
    message = (
        f"The {metric.noun()} is {value:.4g}, {where} its range of {low:g} to {high:g}, "
        f"on {pairs:,} pairs"
    )
    message += ", with each user's weight limited." if case.settings.predictions.user else "."
    if firing and metric.needs == "losses" and reading.metrics.get(case.part) is None:
        message += " The scores are not probabilities. Any outside 0 to 1 count as the nearer end."
    evidence = {
        "value": value,
        "range": [low, high],
        "threshold": end,
        "standard_error": sqrt(variance),
        "positives": reading.positives,
        "negatives": reading.negatives,
        "pairs_seen": reading.pairs_seen,
    }
    return Verdict(firing, message, evidence)
