"""The level that `alerts.drop` measures from: a model's first level, or a better one it has held.

It is the mean of four windows that do not overlap. A window that is clearly worse is not averaged
in, and a complete reference changes only upwards, so a slow decline cannot take it along.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import sqrt
from typing import Annotated, Final, NamedTuple

from pydantic import Field

from worker.core.pool.checks import Count, Share
from worker.core.pool.pace import Look

_WINDOWS: Final = 4
CLEARLY: Final = 2.0  # standard errors
_ENOUGH: Final = 1000  # pairs of the rarer class
_OUTGROWN: Final = 3  # times as many


class Level(NamedTuple):
    """An AUC, and how well it is known."""

    auc: Share
    variance: Annotated[float, Field(gt=0, lt=10)]
    rarer: Annotated[Count, Field(gt=0)]  # the effective number of pairs in the rarer class

    def error_of_fall(self, lower: "Level") -> float:
        """A small sample that is high by luck understates its variance, so check the other's."""
        own = max(self.variance, lower.variance * lower.rarer / self.rarer)
        return sqrt(own + lower.variance)

    def errors_above(self, lower: "Level") -> float:
        return (self.auc - lower.auc) / self.error_of_fall(lower)


@dataclass(slots=True)
class Reference:
    """The windows that a level is the mean of, and the latest ones, which may replace them."""

    basis: list[Level] = field(default_factory=list)
    recent: list[Level] = field(default_factory=list)
    sampled_at: int = 0  # the window's `pairs_seen`
    filling: bool = True  # whether the last sample was of every pair so far

    @property
    def level(self) -> Level | None:
        return _mean(self.basis) if self.basis else None

    @property
    def complete(self) -> bool:
        return len(self.basis) == _WINDOWS

    def outgrow(self, sample: Level) -> None:
        """Give up a level from the first few pairs, which in real traffic are often unusual.

        Once a second window has been seen, a class that grows is a change like any other.
        """
        rarer = sum(it.rarer for it in self.basis)
        if not self.recent and 0 < rarer < min(_ENOUGH, sample.rarer / _OUTGROWN):
            self.basis = [sample]

    def learn(self, sample: Level, look: Look, critical: float) -> None:
        if not self.basis and look.pairs_seen < self.sampled_at + min(self.sampled_at, look.length):
            return  # a partition that joined at `sampled_at` is not yet fairly represented
        if self.filling:
            # Only at each doubling: in smaller steps a decline would never look clear.
            self.filling = look.pairs_seen <= look.held
            if self.filling and look.pairs_seen < 2 * self.sampled_at:
                return
            if self._admits(sample):
                self.basis = [sample]
        elif look.pairs_seen < self.sampled_at + look.length:
            return
        else:
            self._learn_from_new_pairs(sample, critical)
        self.sampled_at = look.pairs_seen

    def _learn_from_new_pairs(self, sample: Level, critical: float) -> None:
        self.recent = [*self.recent, sample][-_WINDOWS:]
        if not self.complete and self._admits(sample):
            self.basis.append(sample)
        level = _mean(self.basis)
        held = len(self.recent) == _WINDOWS and all(it.auc > level.auc for it in self.recent)
        if held and _mean(self.recent).errors_above(level) > critical:
            self.basis = list(self.recent)

    def _admits(self, sample: Level) -> bool:
        return not self.basis or _mean(self.basis).errors_above(sample) < CLEARLY


def _mean(levels: Sequence[Level]) -> Level:
    rarer = sum(it.rarer for it in levels)
    auc = sum(it.auc * it.rarer for it in levels) / rarer
    return Level(auc, sum(it.variance * it.rarer**2 for it in levels) / rarer**2, rarer)
