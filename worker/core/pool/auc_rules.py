"""`alerts.below` and `alerts.drop`, for one pooled window.

AUC  ---- all clear ----   an alert resolves after a quarter of a window above this line
         about 5 standard errors, in which nothing changes
     ----- trigger -----   and fires under this one

Each look may be wrong with a probability in proportion to the pairs between looks. So, by the
union bound, false alarms are limited per pair however often the pool looks.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from math import expm1, sqrt
from statistics import NormalDist
from typing import Any, Final, NamedTuple

from worker.config.settings import AlertSettings
from worker.core.pool.alerts import Kind, Verdict
from worker.core.pool.pace import Look
from worker.core.pool.reference import Level, Reference
from worker.core.windows.update import CONFIDENCE

# A tenth of the promised 1 in 10**8, since the tail is only approximately Student's.
_FALSE_ALARMS_PER_PAIR: Final = 1e-9
_MAX_CHANCE: Final = 1e-5
_NORMAL: Final = NormalDist()
KINDS: Final[tuple[Kind, ...]] = ("below", "drop")

# That the AUC has fallen at all must be beyond doubt; that it fell by all of `drop`, only likely.
# To ask as much of both would take windows several times as long.
_LIKELY: Final = 1.5  # standard errors
_CALM_WINDOWS: Final = 0.25


class _Test(NamedTuple):
    trigger: float
    all_clear: float
    error: float
    threshold: float
    reference: float | None = None


@dataclass(slots=True)
class AucRules:
    reference: Reference = field(default_factory=Reference)
    calm_since: dict[Kind, int] = field(default_factory=dict)  # `pairs_seen`, for open alerts

    def judge(
        self, look: Look, settings: AlertSettings, firing: Container[Kind]
    ) -> Iterator[tuple[Kind, Verdict]]:
        """The alerts that change state. With too few pairs of a class, none does."""
        summary = look.summary
        rarer = round(min(summary.effective_positives, summary.effective_negatives))
        auc, bounds, variance = summary.auc, summary.bounds, summary.variance
        if auc is None or bounds is None or variance is None or rarer < settings.min_per_class:
            return
        now = Level(auc, variance + variance_floor(rarer), rarer)
        critical = critical_value(look.gap, rarer)
        dropped = "drop" in firing
        for kind, test in self._tests(now, critical, settings):
            if kind not in firing:
                self.calm_since.pop(kind, None)
                if bounds[1] < test.trigger:
                    dropped |= kind == "drop"
                    yield kind, _verdict(True, look, auc, test)
            elif auc < test.all_clear:
                self.calm_since.pop(kind, None)
            elif self._calm_for(kind, look.pairs_seen) >= _CALM_WINDOWS * look.length:
                yield kind, _verdict(False, look, auc, test)
        if settings.drop is not None and settings.reference is None:
            if not dropped:
                self.reference.outgrow(now)
            self.reference.learn(now, look, critical)

    def _tests(
        self, now: Level, critical: float, settings: AlertSettings
    ) -> Iterator[tuple[Kind, _Test]]:
        error = sqrt(now.variance)
        if (below := settings.below) is not None:
            yield "below", _Test(below - critical * error, below, error, below)
        reference = settings.reference
        if reference is None and (learnt := self.reference.level) is not None:
            reference, error = learnt.auc, learnt.error_of_fall(now)
        if (drop := settings.drop) is not None and reference is not None:
            trigger = reference - max(critical * error, drop + _LIKELY * error)
            all_clear = trigger + critical * error
            yield "drop", _Test(trigger, all_clear, error, reference - drop, reference)

    def _calm_for(self, kind: Kind, pairs_seen: int) -> int:
        return pairs_seen - self.calm_since.setdefault(kind, pairs_seen)


def _verdict(firing: bool, look: Look, auc: float, test: _Test) -> Verdict:
    summary = look.summary
    interval = summary.confidence_interval(CONFIDENCE)
    evidence: dict[str, Any] = {
        "auc": auc,
        "confidence_interval": None if interval is None else list(interval),
        "standard_error": test.error,
        "threshold": test.threshold,
        "positives": summary.positives,
        "negatives": summary.negatives,
        "pairs_seen": look.pairs_seen,
    }
    if test.reference is None:
        finding = f"{'under' if firing else 'no longer under'} the limit of {test.threshold:g}"
    else:
        evidence["reference"] = test.reference
        distance = f"{test.reference - auc:.3f} under" if firing else "back near or above"
        finding = f"{distance} its reference level of {test.reference:.3f}"
    sample = f"{summary.positives:,} positives and {summary.negatives:,} negatives"
    return Verdict(firing, f"The AUC is {auc:.3f}, {finding}, on {sample}.", evidence)


def critical_value(pairs_per_look: int, rarer_class: int) -> float:
    """In standard errors: 4.3 to 5.7, and more when the variance comes from few pairs."""
    normal = -_NORMAL.inv_cdf(min(_MAX_CHANCE, pairs_per_look * _FALSE_ALARMS_PER_PAIR))
    freedom = rarer_class - 1
    return sqrt(freedom * expm1(normal**2 / (freedom - 0.5)))  # close to Student's quantile


def variance_floor(rarer_class: int) -> float:
    """DeLong's variance is 0 until one pair is out of order, which the next may well be."""
    return 1 / (2 * rarer_class) ** 2
