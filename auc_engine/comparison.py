"""DeLong's paired test of two models' AUCs on the same events."""

from math import copysign, erfc, inf, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from auc_engine.arguments import read_columns
from auc_engine.interval import deviations
from auc_engine.placements import placements


class AucComparison(NamedTuple):
    """The first model's AUC less the second's, and the two-sided test that it is 0."""

    difference: float
    z: float
    p_value: float
    confidence_interval: tuple[float, float]


def compare_auc(
    labels: ArrayLike, scores_a: ArrayLike, scores_b: ArrayLike, *, level: float = 0.95
) -> AucComparison:
    """DeLong's test for two models that scored the same events, with ties, in O(n log n).

    It holds for one look at a sample whose size was fixed beforehand.

    >>> compare_auc([1, 1, 0, 0], [0.9, 0.8, 0.3, 0.1], [0.9, 0.2, 0.3, 0.1]).difference
    0.25
    """
    reach = deviations(level)
    (positive, a), (_, b) = read_columns(labels, scores_a), read_columns(labels, scores_b)
    if min(positive.sum(), (~positive).sum()) < 2:
        raise ValueError("a comparison needs at least 2 positives and 2 negatives")
    ones = np.ones(len(a))
    gains = placements(positive, a, ones) - placements(positive, b, ones)
    classes = gains[positive], gains[~positive]
    difference, error = float(classes[0].mean()), sqrt(sum(c.var(ddof=1) / len(c) for c in classes))
    z = difference / error if error else difference and copysign(inf, difference)
    interval = max(-1.0, difference - reach * error), min(1.0, difference + reach * error)
    return AucComparison(difference, z, erfc(abs(z) / sqrt(2)), interval)
