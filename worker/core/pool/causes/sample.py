"""A sample: some of a pooled window's pairs as arrays, for the search for causes.

Long products are summed without `@`, which would set the threads of BLAS spinning.
"""

from collections.abc import Sequence
from typing import Any, Final, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from auc_engine.metrics.classes import mean_of
from worker.core.pool.shard.rows import Rows

Floats = NDArray[np.float64]

_STRETCHES: Final = 8


class Sample(NamedTuple):
    """Pairs, as columns. A class is 1 for a positive."""

    scores: Floats
    weights: Floats
    classes: NDArray[np.intp]
    places: Floats  # from 0 for the oldest to 1

    @classmethod
    def of(cls, rows: Rows) -> Self:
        table = rows.table()
        classes = table["positive"].astype(np.intp)
        return cls(table["score"].copy(), table["weight"].copy(), classes, table["place"])

    def totals(self) -> Floats:
        """Each class's weight."""
        return self.histogram(0, 1)[:, 0]

    def histogram(self, bins: Any, size: int) -> Floats:
        """The weight in each class and bin. `bins` has each pair's."""
        cells = np.bincount(self.classes * size + bins, self.weights, 2 * size)
        return cells.reshape(2, size).astype(float, copy=False)

    def sizes(self) -> Floats:
        """Each class's effective number of pairs."""
        return np.array([effective_size(self.weights[self.classes == it]) for it in (0, 1)])

    def auc(self) -> float | None:
        return self.auc_and_variance()[0] if self.totals().all() else None

    def auc_and_variance(self) -> tuple[float, float]:
        """For one that has both classes."""
        values, ranks = np.unique(self.scores, return_inverse=True)
        shares = self.histogram(ranks, len(values)) / self.totals()[:, None]
        placed = placements(shares)
        auc = min(1.0, float((shares[1] * placed[1]).sum()))
        return auc, float(((shares * (placed - auc) ** 2).sum(axis=1) / self.sizes()).sum())

    def auc_within_stretches(self) -> float | None:
        """Only of pairs that are near in time, so that a shift of all scores leaves it alone."""
        stretches = (self.places * _STRETCHES).astype(int)
        parts = [Sample(*(it[stretches == each] for it in self)) for each in range(_STRETCHES)]
        known = [(auc, it.totals().min()) for it in parts if (auc := it.auc()) is not None]
        total = sum(weight for _, weight in known)
        return sum(auc * weight for auc, weight in known) / total if known else None


def mean_auc(samples: Sequence[Sample]) -> float | None:
    """Of the same pairs, as each class sees them. With no classes there is one."""
    return mean_of(it.auc() for it in samples)


def placements(shares: Floats) -> Floats:
    """DeLong's, by class and bin: the share of the other class that a pair there is ranked right
    against. `shares` is a histogram whose rows each add up to 1."""
    below = shares.cumsum(axis=1) - shares / 2
    return np.array([1 - below[1], below[0]])


def effective_size(weights: Floats) -> float:
    """Kish's: a few that each stand for many are still only a few."""
    return float(weights.sum() ** 2 / (np.square(weights).sum() or 1))
