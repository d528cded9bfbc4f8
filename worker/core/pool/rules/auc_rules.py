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

from worker.config.alerts import Limits
from worker.core.pool.pace import Look
from worker.core.pool.reading import Fall, Reading
from worker.core.pool.rules.alerts import Kind, Verdict, without_evidence
from worker.core.pool.rules.reference import Level, Reference
from worker.core.windows.update import iso_time

# A tenth of the promised 1 in 10**8, since the tail is only approximately Student's.
_FALSE_ALARMS_PER_PAIR: Final = 1e-9
_MAX_CHANCE: Final = 1e-5
_NORMAL: Final = NormalDist()
KINDS: Final[tuple[Kind, ...]] = ("below", "drop", "sudden_drop", "forecast_drop")

# That the AUC has fallen at all must be beyond doubt; that it fell by all of `drop`, only likely.
# To ask as much of both would take windows several times as long.
LIKELY: Final = 1.5  # standard errors
_CALM_WINDOWS: Final = 0.25
_NO_REFERENCE: Final = without_evidence(
    "The config no longer sets a reference level, so one will be learnt from here.", "disabled"
)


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
        self, reading: Reading, look: Look, limits: Limits, firing: Container[Kind]
    ) -> Iterator[tuple[Kind, Verdict]]:
        """The alerts that change state. With too few pairs of a class, none does."""
        auc, variance, rarer = reading.auc, reading.variance, reading.rarer
        if auc is None or variance is None or rarer < limits.min_per_class:
            return
        now = Level(auc, variance + variance_floor(rarer), rarer)
        critical = critical_value(look.gap, rarer)
        # Corrections mend the very pairs that raised an alert, and no new ones need follow.
        calm_needed = 0 if reading.event == "corrections" else _CALM_WINDOWS * look.length
        dropped = "drop" in firing
        for kind, test in self._tests(now, critical, limits):
            if kind not in firing:
                self.calm_since.pop(kind, None)
                if auc < test.trigger:
                    dropped |= kind == "drop"
                    yield kind, _verdict(True, reading, auc, test)
            elif auc < test.all_clear:
                self.calm_since.pop(kind, None)
            elif self._calm_for(kind, look.pairs_seen) >= calm_needed:
                yield kind, _verdict(False, reading, auc, test)
        if limits.learns:
            if not dropped:
                self.reference.outgrow(now)
            self.reference.learn(now, look, critical)

    def _tests(self, now: Level, critical: float, limits: Limits) -> Iterator[tuple[Kind, _Test]]:
        error = sqrt(now.variance)
        if (below := limits.below) is not None:
            yield "below", _Test(below - critical * error, below, error, below)
        reference = limits.reference
        if reference is None and (learnt := self.reference.level) is not None:
            reference, error = min(learnt.auc, limits.highest_reference), learnt.error_of_fall(now)
        if (drop := limits.drop) is not None and reference is not None:
            trigger = reference - max(critical * error, drop + LIKELY * error)
            all_clear = trigger + critical * error
            yield "drop", _Test(trigger, all_clear, error, reference - drop, reference)

    def _calm_for(self, kind: Kind, pairs_seen: int) -> int:
        return pairs_seen - self.calm_since.setdefault(kind, pairs_seen)


def _verdict(firing: bool, reading: Reading, auc: float, test: _Test) -> Verdict:
    evidence: dict[str, Any] = {
        "auc": auc,
        "confidence_interval": reading.confidence_interval(),
        "standard_error": test.error,
        "threshold": test.threshold,
        "positives": reading.positives,
        "negatives": reading.negatives,
        "pairs_seen": reading.pairs_seen,
    }
    if test.reference is None:
        finding = f"{'under' if firing else 'at or above'} the limit of {test.threshold:g}"
    else:
        evidence["reference"] = test.reference
        finding = against_reference(auc, test.reference, test.reference - test.threshold)
    sample = f"{reading.positives:,} positives and {reading.negatives:,} negatives"
    return Verdict(firing, f"The AUC is {auc:.3f}, {finding}, on {sample}.", evidence)


def against_reference(auc: float, reference: float, allowed: float) -> str:
    """Where an AUC stands, in words that hold whether its alert fires or resolves."""
    fall, level = reference - auc, f"its reference level of {reference:.3f}"
    if round(fall, 3) <= 0:
        return f"at or above {level}"
    within = f", which is within the {allowed:g} allowed" if fall <= allowed else ""
    return f"{fall:.3f} under {level}{within}"


def verdict_on(fall: Fall, limit: float) -> Verdict:
    """For `alerts.sudden_drop`, which a shard judges."""
    if not fall.reference:
        return _NO_REFERENCE
    evidence = {
        "auc": fall.auc,
        "pairs": fall.pairs,
        "reference": fall.reference,
        "threshold": fall.reference - limit,
    }
    if not fall.is_firing:
        return Verdict(
            False,
            f"The latest pairs no longer show a clear fall of over {limit:g} from the reference "
            f"level of {fall.reference:.3f}. The AUC of the last {fall.pairs:,} is {fall.auc:.3f}.",
            evidence,
        )
    began = iso_time(fall.began_ms) if fall.began_ms else None  # files may have no times
    return Verdict(
        True,
        f"The AUC of the latest {fall.pairs:,} pairs is {fall.auc:.3f}, "
        f"{against_reference(fall.auc, fall.reference, limit)}."
        + f" The fall began at about {began}."
        * bool(began),
        {"began": began, **evidence},
    )


def critical_value(pairs_per_look: int, rarer_class: int) -> float:
    """In standard errors: 4.3 to 5.7, and more when the variance comes from few pairs."""
    normal = -_NORMAL.inv_cdf(min(_MAX_CHANCE, pairs_per_look * _FALSE_ALARMS_PER_PAIR))
    freedom = rarer_class - 1
    return sqrt(freedom * expm1(normal**2 / (freedom - 0.5)))  # close to Student's quantile


def variance_floor(rarer_class: int) -> float:
    """DeLong's variance is 0 until one pair is out of order, which the next may well be."""
    return 1 / (2 * rarer_class) ** 2
