"""A window's weight of each class at each score, which can be merged with other windows'."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray


class Summary:
    def __init__(self, rows: NDArray[np.float64]) -> None:
        """Rows of a score, the weights of its negatives and positives, and their counts."""
        scores, place = np.unique(rows[:, 0], return_inverse=True)
        sums = [np.bincount(place, column, len(scores)) for column in rows.T[1:]]
        self.rows = np.column_stack([scores, *sums])
        self.negatives, self.positives = int(sums[2].sum()), int(sums[3].sum())
        self.auc: float | None = None
        self.bounds: tuple[float, float] | None = None
        self.variance: float | None = None
        if not (sums[0].any() and sums[1].any()):
            return
        negative, positive = sums[0] / sums[0].sum(), sums[1] / sums[1].sum()
        below = negative.cumsum() - negative / 2
        above = 1 - positive.cumsum() + positive / 2
        auc = (sums[1] * (sums[0].cumsum() - sums[0] / 2)).sum() / (sums[0].sum() * sums[1].sum())
        self.auc, self.bounds = float(auc), (float(auc), float(auc))
        if min(self.positives, self.negatives) > 1:
            self.variance = float(
                (positive * (below - auc) ** 2).sum() / (self.positives - 1)
                + (negative * (above - auc) ** 2).sum() / (self.negatives - 1)
            )

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float] | None:
        if self.auc is None or self.variance is None or self.variance < 1e-24:
            return None
        reach = NormalDist().inv_cdf((1 + level) / 2) * self.variance**0.5
        return max(0.0, self.auc - reach), min(1.0, self.auc + reach)

    def to_bytes(self) -> bytes:
        return b"\0" + self.rows.tobytes()

    @staticmethod
    def from_bytes(data: bytes) -> "Summary":
        if data[:1] != b"\0":
            raise ValueError("not a summary")
        return Summary(np.frombuffer(data[1:]).reshape(-1, 5))

    @staticmethod
    def merge(summaries: Iterable["Summary"]) -> "Summary":
        return Summary(np.concatenate([np.empty((0, 5)), *(each.rows for each in summaries)]))
