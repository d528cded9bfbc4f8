"""The normal confidence interval of an AUC, and how many pairs it needs."""

from functools import lru_cache
from statistics import NormalDist
from typing import Final

from auc_engine.arguments import read_number

# In effective pairs of the rarer class. `make bench-alerts` measures the coverage around both.
_LEAST_PAIRS: Final = 30
_LEAST_MISRANKED: Final = 3


def supports_interval(auc: float, rarer: float) -> bool:
    """Whether this many effective pairs of the rarer class make a 95% interval hold about so often.

    Near 0 or 1, the variance rests on the few that are ranked otherwise, so it takes more.
    """
    return rarer >= _LEAST_PAIRS and rarer * min(auc, 1 - auc) >= _LEAST_MISRANKED


def normal_interval(
    bounds: tuple[float, float] | None, variance: float | None, level: float
) -> tuple[float, float] | None:
    """Widen `bounds` by the sampling error, within [0, 1].

    A variance of 0 comes from perfectly separated or wholly tied scores. It does not mean that the
    AUC is known, so it gives no interval.
    """
    reach = deviations(level)
    if bounds is None or not variance:
        return None
    reach *= variance**0.5
    return max(0.0, bounds[0] - reach), min(1.0, bounds[1] + reach)


def deviations(level: float) -> float:
    """How many standard errors a two-sided interval at this level reaches."""
    return _deviations(read_number(level, "level"))


@lru_cache(maxsize=16)
def _deviations(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}")
    return -NormalDist().inv_cdf((1 - level) / 2)
