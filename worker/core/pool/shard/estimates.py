"""The estimates that `alerts.ranges` judges. Each metric that can have a range is a ratio of sums.

As for the AUC, each user's terms are added up before they are squared, and a busy user's weight is
limited.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from worker.core.metrics.base import Metric
from worker.core.pool.causes.sample import effective_size
from worker.core.pool.reading import Estimate
from worker.core.pool.shard.rows import Rows
from worker.core.pool.shard.users import fair_shares, user_numbers


def estimates_of(metrics: Iterable[Metric], window: Any, rows: Rows) -> dict[str, Estimate]:
    found = {}
    table = rows.table()
    users = user_numbers(rows) if table["user"].any() else None
    weights = table["weight"] * (1 if users is None else fair_shares(users)[users])
    for metric in metrics:
        if (terms := metric.terms(window, rows)) is None:
            continue
        above, below = (weights * it for it in terms)
        pairs = round(effective_size(below))
        if users is not None:
            above, below = (np.bincount(users, it) for it in (above, below))
        if (whole := below.sum()) > 0:
            value = above.sum() / whole
            variance = np.square((above - value * below) / whole).sum()
            size = round(effective_size(below))
            found[metric.name] = Estimate(float(value), float(variance), size, pairs)
    return found
