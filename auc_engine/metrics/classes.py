"""The metrics that need several classes' scores side by side, and so a pass over the pairs."""

from collections.abc import Iterable, Iterator
from math import fsum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from auc_engine.placements import placements

_Floats = NDArray[np.float64]


class ScoredPairs(NamedTuple):
    """Pairs as arrays: each one's class by its number, its row of scores, and its weight."""

    labels: NDArray[np.intp]
    scores: _Floats
    weights: _Floats

    def confusion_matrix(self) -> _Floats:
        """The weight of each true class, by row, and each class that has the top score."""
        width = self.scores.shape[1]
        cells = np.bincount(self.labels * width + self.scores.argmax(1), self.weights, width**2)
        return cells.reshape(width, width).astype(float)

    def ovo_auc(self) -> float | None:
        """Hand and Till's mean over all pairs of the classes that have weight."""
        totals = self._totals()
        against = [
            np.bincount(self.labels, self.weights * placed)[other] / totals[other]
            for number, placed in self._placements()
            for other in [np.setdiff1d(totals.nonzero(), number)]
        ]
        return min(1.0, float(np.mean(against))) if against else None

    def influences(self) -> Iterator[_Floats]:
        """For each class that has an AUC, DeLong's terms: how far each pair moves that."""
        totals = self._totals()
        for number, placed in self._placements():
            is_own, others = self.labels == number, np.delete(totals, number).sum()
            share = self.weights / np.where(is_own, totals[number], others)
            yield share * (placed - (share * placed).sum() / 2)

    def _totals(self) -> _Floats:
        return np.bincount(self.labels, self.weights).astype(float)

    def _placements(self) -> Iterator[tuple[int, _Floats]]:
        present = self._totals().nonzero()[0].tolist()
        for number in present if present[1:] else ():
            yield number, placements(self.labels == number, self.scores[:, number], self.weights)


def mean_of(values: Iterable[float | None], weights: Iterable[float] | None = None) -> float | None:
    """That of the classes that have a value. None if none has."""
    listed = list(values)
    both = zip(listed, [1.0] * len(listed) if weights is None else weights, strict=True)
    known = [(value, weight) for value, weight in both if value is not None]
    whole = fsum(weight for _, weight in known)
    return fsum(value * weight for value, weight in known) / whole if whole else None
