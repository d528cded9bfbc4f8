"""`alerts.below` and `alerts.drop`, for one pooled window.

AUC  ---- all clear ----   an alert resolves after a quarter of a window above this line
         about 5 standard errors, in which nothing changes
     ----- trigger -----   and fires under this one
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from math import sqrt
from typing import Any, Final, NamedTuple

from worker.config.alerts import AlertSettings
from worker.core.pool.alerts import Kind, Verdict
from worker.core.pool.noise import critical_value, variance_floor
from worker.core.pool.pace import Look
from worker.core.pool.reference import Level, Reference
from worker.core.update import CONFIDENCE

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
