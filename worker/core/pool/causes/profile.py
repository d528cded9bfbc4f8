"""A profile: where a window's pairs of each class stood among its model's scores."""

from typing import Annotated, Final, NamedTuple, Self

import numpy as np
from pydantic import Field

from worker.core.pool.causes.sample import Floats, Sample
from worker.core.pool.checks import Count, Share

BINS: Final = 32

_UNITS: Final = 10**6  # of a share, since whole numbers take less room


class Profile(NamedTuple):
    """A histogram of some pairs, as shares of each class of all their model's, and their AUC."""

    units: Annotated[list[Count], Field(min_length=2 * BINS, max_length=2 * BINS)]
    auc: Share | None

    @classmethod
    def of(cls, sample: Sample, edges: Floats, totals: Floats) -> Self:
        units = np.rint(shares_of(sample, edges, totals) * _UNITS).astype(int)
        return cls(units.ravel().tolist(), sample.auc())

    def shares(self) -> Floats:
        return np.multiply(self.units, 1 / _UNITS, dtype=float).reshape(2, BINS)


EMPTY: Final = Profile([0] * 2 * BINS, None)


def edges_of(sample: Sample) -> Floats:
    """Those of bins with equal shares, both classes counting alike, between two empty ones."""
    levels, weights = np.linspace(0, 1, BINS - 1), sample.weights / sample.totals()[sample.classes]
    edges: Floats = np.quantile(sample.scores, levels, weights=weights, method="inverted_cdf")
    edges[-1] = np.nextafter(edges[-1], np.finfo(float).max)
    return edges


def shares_of(sample: Sample, edges: Floats, totals: Floats) -> Floats:
    return sample.histogram(edges.searchsorted(sample.scores, "right"), BINS) / totals[:, None]
