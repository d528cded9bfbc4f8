"""`predictions.user`: one user's pairs are no independent evidence.

The variance sums DeLong's terms by user before it squares them, after Obuchowski. That makes a true
interval, but a few bots make it so wide that it would hide a real fall. So the rules judge a fair
AUC instead, in which no user has more than a small share of either class.
"""

from math import expm1
from typing import Annotated, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from worker.core.pool.checks import Share
from worker.core.pool.rules.reference import Level
from worker.core.pool.shard.sample import Floats, Sample, clusters_of, effective_size, placements

_MOST_SHARE: Final = 0.005  # a user may count for this share of a class's users, in pairs, or for 1
_MOST_LEVERAGE: Final = 0.9
_Z_SQUARED: Final = 1.96**2
_LEAST_VARIANCE: Final = 1e-30


class Clustering(NamedTuple):
    """What a window's users mean for its AUC."""

    design_effect: Annotated[float, Field(ge=0, lt=1e40)]  # the variance, over DeLong's
    fair: Level
    top_share: Share  # of the weight, for the user that has most


class UserLimit:
    """The factors that bring each user's pairs of each class down to a fair share of a sample."""

    def __init__(self, sample: Sample) -> None:
        self.clusters = clusters_of(sample.users)
        users = int(self.clusters.max(initial=0)) + 1
        self._ids = np.zeros(users, np.intp)
        self._ids[self.clusters] = sample.users  # so they are sorted
        pairs = np.bincount(sample.classes * users + self.clusters, minlength=2 * users)
        pairs = pairs.reshape(2, users)
        most = np.maximum(1, _MOST_SHARE * np.count_nonzero(pairs, axis=1))[:, None]
        self._factors = most / np.maximum(most, pairs)

    def weigh(self, sample: Sample, clusters: NDArray[np.intp] | None = None) -> Sample:
        """The same sample, whose `clusters` it has, or any part of it."""
        if clusters is None:
            clusters = self._ids.searchsorted(sample.users).clip(max=len(self._ids) - 1)
        return sample._replace(weights=sample.weights * self._factors[sample.classes, clusters])


def clustering_of(sample: Sample, delong_variance: float | None) -> Clustering | None:
    """None unless it has both classes."""
    if delong_variance is None or not sample.totals().all():
        return None
    limit, ranks = UserLimit(sample), np.unique(sample.scores, return_inverse=True)[1]
    _, terms, shares = _terms_by_user(sample, ranks, limit.clusters)
    # Where a few users make most of the variance, it is known as poorly as from a few pairs.
    freedom = max(1.0, effective_size(terms**2))
    variance = float(terms @ terms) * freedom * expm1(_Z_SQUARED / (freedom + 0.5)) / _Z_SQUARED
    variance *= (freedom + 1) / freedom
    effect = max(1.0, variance / max(delong_variance, _LEAST_VARIANCE))
    top_share = min(1.0, float((sample.totals() @ shares).max() / sample.weights.sum()))
    auc, terms, shares = _terms_by_user(limit.weigh(sample, limit.clusters), ranks, limit.clusters)
    rarer = max(1, round(min(map(effective_size, shares))))
    fair = Level(auc, float(np.clip(terms @ terms, _LEAST_VARIANCE, 1)), rarer)
    return Clustering(effect, fair, top_share)


def _terms_by_user(
    sample: Sample, ranks: NDArray[np.intp], clusters: NDArray[np.intp]
) -> tuple[float, Floats, Floats]:
    """The AUC, how far it would move without each user, and each user's share of each class."""
    sample = sample._replace(weights=sample.weights / sample.totals()[sample.classes])
    by_rank = sample.histogram(ranks, int(ranks.max()) + 1)
    placed = placements(by_rank)
    auc = min(1.0, float(by_rank[1] @ placed[1]))
    users = int(clusters.max()) + 1
    shares = sample.histogram(clusters, users)
    terms = sample.weights * (placed[sample.classes, ranks] - auc)
    sums = sample._replace(weights=terms).histogram(clusters, users)
    return auc, (sums / (1 - shares.clip(max=_MOST_LEVERAGE))).sum(axis=0), shares
