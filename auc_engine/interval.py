"""The normal confidence interval of an AUC."""

from functools import lru_cache
from statistics import NormalDist

from auc_engine.arguments import read_number


def normal_interval(
    bounds: tuple[float, float] | None, variance: float | None, level: float
) -> tuple[float, float] | None:
    """Widen `bounds` by the sampling error, within [0, 1].

    A variance of 0 comes from perfectly separated or wholly tied scores. It does not mean that the
    AUC is known, so it gives no interval.
    """
    deviations = _deviations(read_number(level, "level"))
    if bounds is None or not variance:
        return None
    reach = deviations * variance**0.5
    return max(0.0, bounds[0] - reach), min(1.0, bounds[1] + reach)


@lru_cache(maxsize=16)
def _deviations(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}")
    return -NormalDist().inv_cdf((1 - level) / 2)
