"""A profile: where a window's pairs of each class stood among its model's scores.

With classes it is the mean of theirs. Each has bins of its own, with equal shares, so that moving a
pair by one bin means the same in all of them.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Final, NamedTuple, Self

import numpy as np
from pydantic import Field

from worker.core.pool.causes.sample import Floats, Sample, mean_auc
from worker.core.pool.checks import Count, Share

BINS: Final = 32

_UNITS: Final = 10**6  # of a share, since whole numbers take less room
Scales = Mapping[int, tuple[Floats, Floats]]  # by column: its edges, and its model's totals


class Profile(NamedTuple):
    """A histogram of some pairs, as shares of each class of all their model's, and their AUC."""

    units: Annotated[list[Count], Field(min_length=2 * BINS, max_length=2 * BINS)]
    auc: Share | None

    @classmethod
    def of(cls, samples: Sequence[Sample], scales: Scales) -> Self:
        units = np.rint(shares_of(samples, scales) * _UNITS).astype(int)
        return cls(units.ravel().tolist(), mean_auc(samples))

    def shares(self) -> Floats:
        return np.multiply(self.units, 1 / _UNITS, dtype=float).reshape(2, BINS)


EMPTY: Final = Profile([0] * 2 * BINS, None)


def edges_of(sample: Sample) -> Floats:
    """Those of bins with equal shares, both classes counting alike, between two empty ones."""
    levels, weights = np.linspace(0, 1, BINS - 1), sample.weights / sample.totals()[sample.classes]
    edges: Floats = np.quantile(sample.scores, levels, weights=weights, method="inverted_cdf")
    edges[-1] = np.nextafter(edges[-1], np.finfo(float).max)
    return edges


def shares_of(samples: Sequence[Sample], scales: Scales) -> Floats:
    each = [
        it.histogram(edges.searchsorted(it.scores, "right"), BINS) / totals[:, None]
        for column, (edges, totals) in scales.items()
        for it in [samples[column]]
    ]
    shares: Floats = np.mean(each, axis=0)
    return shares
