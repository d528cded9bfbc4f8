"""How far an AUC must stray before sampling noise is no explanation.

Each look may be wrong with a probability in proportion to the pairs between looks. So, by the
union bound, false alarms are limited per pair however often the pool looks.
"""

from math import expm1, sqrt
from statistics import NormalDist
from typing import Final

# A tenth of the promised 1 in 10**8, since the tail is only approximately Student's.
_FALSE_ALARMS_PER_PAIR: Final = 1e-9
_MAX_CHANCE: Final = 1e-5
_NORMAL: Final = NormalDist()


def critical_value(pairs_per_look: int, rarer_class: int) -> float:
    """In standard errors: 4.3 to 5.7, and more when the variance comes from few pairs."""
    normal = -_NORMAL.inv_cdf(min(_MAX_CHANCE, pairs_per_look * _FALSE_ALARMS_PER_PAIR))
    freedom = rarer_class - 1
    return sqrt(freedom * expm1(normal**2 / (freedom - 0.5)))  # close to Student's quantile


def variance_floor(rarer_class: int) -> float:
    """DeLong's variance is 0 until one pair is out of order, which the next may well be."""
    return 1 / (2 * rarer_class) ** 2
