"""`alerts.below` and `alerts.drop`: the rules on the AUC of a whole pooled window.

AUC  ---- all clear ----   an alert resolves after a quarter of a window above this line
         about 5 standard errors, in which nothing changes
     ----- trigger -----   and fires under this one

Each look may be wrong with a probability in proportion to the pairs between looks. So, by the
union bound, false alarms are limited per pair however often the pool looks.
"""

from dataclasses import dataclass, field, replace
from math import expm1, sqrt
from statistics import NormalDist
from typing import Any, Final, NamedTuple, Self

from worker.config.alerts import Limits
from worker.core.pool.causes.words import explained
from worker.core.pool.checks import Count
from worker.core.pool.pace import Look
from worker.core.pool.reading import Reading
from worker.core.pool.rules.reference import Level, Reference
from worker.core.pool.rules.rule import Case, Verdict, WindowRule

# A tenth of the promised 1 in 10**8, since the tail is only approximately Student's.
_FALSE_ALARMS_PER_PAIR: Final = 1e-9
_MAX_CHANCE: Final = 1e-5
_NORMAL: Final = NormalDist()

# That the AUC has fallen at all must be beyond doubt; that it fell by all of `drop`, only likely.
# To ask as much of both would take windows several times as long.
LIKELY: Final = 1.5  # standard errors
_CALM_WINDOWS: Final = 0.25


class _Test(NamedTuple):
    """The lines that one look holds the AUC to."""

    trigger: float
    all_clear: float
    error: float
    threshold: float
    reference: float | None = None


@dataclass
class CalmRule(WindowRule):
    """A rule whose alert resolves only after a calm."""

    calm_since: int | None = None  # the window's `pairs_seen`

    def has_calmed(self, is_clear: bool, reading: Reading, case: Case) -> bool:
        if not (case.fired and is_clear):
            self.calm_since = None
            return False
        if self.calm_since is None:
            self.calm_since = reading.pairs_seen
        # Corrections mend the very pairs that raised an alert, and no new ones need follow.
        windows = 0 if reading.event == "corrections" else _CALM_WINDOWS
        return reading.pairs_seen - self.calm_since >= windows * look_at(reading, case).length


@dataclass
class _AucRule(CalmRule):
    """A rule that fires under a trigger, and resolves after a calm above the all clear."""

    measure = "auc"

    @classmethod
    def least_pairs(cls, limits: Limits) -> int:
        """Half of what it judges by. An alert left open would keep its incident open for good."""
        return limits.min_per_class // 2

    def _decide(self, test: _Test, reading: Reading, auc: float, case: Case) -> Verdict | None:
        if self.has_calmed(auc >= test.all_clear, reading, case):
            return _verdict(False, reading, auc, test)
        return _verdict(True, reading, auc, test) if not case.fired and auc < test.trigger else None


@dataclass
class BelowRule(_AucRule):
    """The AUC is under a fixed limit."""

    name = "below"

    def judge(self, reading: Reading, case: Case) -> Verdict | None:
        now, below = level_of(reading, case.limits), case.limits.below
        if now is None or below is None:
            return None
        error, critical = sqrt(now.variance), _critical(reading, case, now)
        test = _Test(below - critical * error, below, error, below)
        return self._decide(test, reading, now.auc, case)


@dataclass
class DropRule(_AucRule):
    """The AUC has fallen from its reference level, which is learnt unless it is set."""

    name = "drop"

    reference: Reference = field(default_factory=Reference)
    partitions: Count = 0  # that the window covered at the last look

    def hear(self, reading: Reading, case: Case) -> None:
        """The AUC of some partitions' windows is not the union's, so learn the level anew."""
        is_settled = self.reference.complete or case.fired or case.settings.window.pooled_size
        if len(reading.partitions) > self.partitions and not is_settled:
            self.reference = Reference(sampled_at=reading.pairs_seen)
        self.partitions = len(reading.partitions)

    def judge(self, reading: Reading, case: Case) -> Verdict | None:
        now, look, limits = level_of(reading, case.limits), look_at(reading, case), case.limits
        if now is None or limits.drop is None:
            return None
        error, critical = sqrt(now.variance), _critical(reading, case, now)
        reference, verdict = limits.reference, None
        if reference is None and (learnt := self.reference.level) is not None:
            reference, error = min(learnt.auc, limits.highest_reference), learnt.error_of_fall(now)
        if reference is not None:
            trigger = reference - max(critical * error, limits.drop + LIKELY * error)
            all_clear = trigger + critical * error
            test = _Test(trigger, all_clear, error, reference - limits.drop, reference)
            verdict = self._decide(test, reading, now.auc, case)
        if limits.reference is None:
            if not (case.fired or verdict):
                self.reference.outgrow(now)
            self.reference.learn(now, look, critical)
        return verdict

    def resumed(self, case: Case) -> Self:
        """A model that is only silenced keeps its reference."""
        learns = case.limits.drop and not case.limits.reference
        return self if learns or not self.reference.basis else replace(self, reference=Reference())


def look_at(reading: Reading, case: Case) -> Look:
    return Look.at(reading.pairs_seen, reading.positives + reading.negatives, case.settings.window)


def _critical(reading: Reading, case: Case, now: Level) -> float:
    """All of a model's classes together may be wrong as often as their mean."""
    tests = len(reading.classes) if reading.class_name else 1
    return critical_value(look_at(reading, case).gap, now.rarer, tests)


def level_of(reading: Reading, limits: Limits) -> Level | None:
    """None with too few pairs of a class. Then no alert changes."""
    auc, variance, rarer = reading.auc, reading.variance, reading.rarer
    if auc is None or variance is None or rarer < limits.min_per_class:
        return None
    return Level(auc, variance + variance_floor(rarer), rarer)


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
    what, sample = "AUC", f"{reading.positives:,} positives and {reading.negatives:,} negatives"
    if reading.classes and not reading.class_name:
        present = sum(it.auc is not None for it in reading.classes.values())
        what, sample = "mean AUC", f"{reading.positives:,} pairs of {present} classes"
    sample += ", with each user's weight limited" if reading.fair else ""
    verdict = Verdict(firing, f"The {what} is {auc:.3f}, {finding}, on {sample}.", evidence)
    return explained(verdict, reading, reading.causes)


def against_reference(auc: float, reference: float, allowed: float) -> str:
    """Where an AUC stands, in words that hold whether its alert fires or resolves."""
    fall, level = reference - auc, f"its reference level of {reference:.3f}"
    if round(fall, 3) <= 0:
        return f"at or above {level}"
    within = f", which is within the {allowed:g} allowed" if fall <= allowed else ""
    return f"{fall:.3f} under {level}{within}"


def critical_value(pairs_per_look: int, rarer_class: int, tests: int = 1) -> float:
    """In standard errors: 4.3 to 5.7, and more when the variance comes from few pairs."""
    normal = -_NORMAL.inv_cdf(min(_MAX_CHANCE, pairs_per_look * _FALSE_ALARMS_PER_PAIR) / tests)
    freedom = rarer_class - 1
    return sqrt(freedom * expm1(normal**2 / (freedom - 0.5)))  # close to Student's quantile


def variance_floor(rarer_class: int) -> float:
    """DeLong's variance is 0 until one pair is out of order, which the next may well be."""
    return 1 / (2 * rarer_class) ** 2
