"""A sample: some of a pooled window's pairs as arrays, for the work that needs them all at once."""

from typing import Any, Final, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_STRETCHES: Final = 8


class Sample(NamedTuple):
    """Pairs, as columns. A class is 1 for a positive, and a user is 0 if there is none."""

    scores: Floats
    weights: Floats
    classes: NDArray[np.intp]
    users: NDArray[np.intp]
    places: Floats  # from 0 for the oldest to 1

    @classmethod
    def of_rows(cls, rows: bytes) -> Self:
        scores, weights, classes, users, places = np.frombuffer(rows).reshape(-1, 5).T
        whole = classes.astype(np.intp), users.astype(np.intp)
        return cls(scores.copy(), weights.copy(), *whole, places)

    def totals(self) -> Floats:
        """Each class's weight."""
        return self.histogram(0, 1)[:, 0]

    def histogram(self, bins: Any, size: int) -> Floats:
        """The weight in each class and bin. `bins` has each pair's."""
        cells = np.bincount(self.classes * size + bins, self.weights, 2 * size)
        return cells.reshape(2, size).astype(float, copy=False)

    def auc(self) -> float | None:
        if not self.totals().all():
            return None
        values, ranks = np.unique(self.scores, return_inverse=True)
        shares = self.histogram(ranks, len(values)) / self.totals()[:, None]
        return min(1.0, float(shares[1] @ placements(shares)[1]))

    def auc_within_stretches(self) -> float | None:
        """Only of pairs that are near in time, so that a shift of all scores leaves it alone."""
        stretches = (self.places * _STRETCHES).astype(int)
        parts = [Sample(*(it[stretches == each] for it in self)) for each in range(_STRETCHES)]
        known = [(auc, it.totals().min()) for it in parts if (auc := it.auc()) is not None]
        total = sum(weight for _, weight in known)
        return sum(auc * weight for auc, weight in known) / total if known else None


def placements(shares: Floats) -> Floats:
    """DeLong's, by class and bin: the share of the other class that a pair there is ranked right
    against. `shares` is a histogram whose rows each add up to 1."""
    below = shares.cumsum(axis=1) - shares / 2
    return np.array([1 - below[1], below[0]])


def effective_size(weights: Floats) -> float:
    """Kish's: a few that each stand for many are still only a few."""
    return float(weights.sum() ** 2 / (weights @ weights or 1))


def clusters_of(users: NDArray[np.intp]) -> NDArray[np.intp]:
    """Number the users from 0. Each pair that has none counts as a user of its own."""
    if not users.any():
        return np.arange(len(users))
    return np.unique(np.where(users, users, -1 - np.arange(len(users))), return_inverse=True)[1]
