"""With classes: the mean of their AUCs, and its variance.

Each pair counts in every class's AUC, so their errors go together. The mean's variance is what it
would be if they did not, times their overlap. That takes a pass, but it changes little.
"""

from collections.abc import Iterable
from typing import Annotated, Final, NamedTuple

import numpy as np
from pydantic import Field

from auc_engine.metrics.classes import mean_of
from worker.config.inputs import MAX_CLASSES
from worker.core.pool.checks import Count
from worker.core.pool.reading import Figures, Reading
from worker.core.pool.rules.auc import variance_floor
from worker.core.pool.rules.reference import Level
from worker.core.pool.shard.rows import Rows
from worker.core.pool.shard.users import user_numbers

_FEW: Final = 30  # pairs, from which DeLong's variance alone may be far too small
_LEAST_VARIANCE: Final = 1e-30


class Overlap(NamedTuple):
    """The factor, and the window's `pairs_seen` at which it is to be measured again."""

    factor: Annotated[float, Field(ge=1, le=MAX_CLASSES)] = 2  # as of two classes
    due_at: Count = 0


def overlap_of(rows: Rows) -> float:
    users = user_numbers(rows)
    joint, apart = np.zeros(users.max(initial=-1) + 1), 0.0
    for influence in rows.scored().influences():
        by_user = np.bincount(users, influence)
        joint += by_user
        apart += np.square(by_user).sum()
    return float(np.clip(np.square(joint).sum() / apart, 1, rows.width)) if apart else 1


def with_mean(reading: Reading, overlap: float) -> Reading:
    """Its `rarer` is the largest class's, since the variance allows for the others'."""
    classes = reading.classes.values()
    auc, variance, rarer = _mean(classes, overlap)
    reading = reading._replace(auc=auc, variance=variance, rarer=rarer)
    if any(it.fair for it in classes):
        judged = [it._replace(**it.fair._asdict()) if it.fair else it for it in classes]
        auc, variance, rarer = _mean(judged, overlap)
        if auc is not None and variance is not None:
            return reading._replace(fair=Level(auc, max(variance, _LEAST_VARIANCE), max(1, rarer)))
    return reading


def _mean(classes: Iterable[Figures], overlap: float) -> tuple[float | None, float | None, int]:
    present = [it for it in classes if it.auc is not None]
    if not present:
        return None, None, 0
    variances = sum(it.variance or 0 for it in present)
    floors = sum(variance_floor(max(1, it.rarer)) for it in present if it.rarer < _FEW)
    variance = min(1.0, (overlap * variances + floors) / len(present) ** 2)
    return mean_of(it.auc for it in present), variance, max(it.rarer for it in present)
