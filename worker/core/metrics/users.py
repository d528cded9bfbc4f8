"""The AUC within each user, which costs O(log k) a pair."""

from typing import Any

import numpy as np

from worker.core.metrics.base import Metric, Terms


class _WithinUsers(Metric):
    """The field of the engine's `UserAUCs` that has the metric's name."""

    is_pooled_only, needs = True, "users"

    def get(self, window: Any) -> float | None:
        value: float | None = getattr(window.users, self.name)
        return value


class UserAuc(_WithinUsers):
    """The mean AUC of the users that have both classes, each counted as often as it has pairs."""

    name = "user_auc"
    help = "AUC within each predictions.user, with output.metrics"
    title, heading = "AUC within users", "user AUC"

    @classmethod
    def noun(cls) -> str:
        return cls.title

    def terms(self, window: Any, rows: Any) -> Terms:
        users, of_row = np.unique(rows.table()["user"], return_inverse=True)
        aucs = np.array([tree.users.each(users.tolist()) for tree in window.trees])
        counts = ~np.isnan(aucs)
        totals = (counts * np.bincount(of_row, rows.table()["weight"])).sum(axis=1, keepdims=True)
        shares = counts / np.where(totals, totals, 1)  # so that each class counts alike
        return np.nansum(shares * aucs, axis=0)[of_row], shares.sum(axis=0)[of_row]


class MeanUserAuc(_WithinUsers):
    """The mean AUC of the users that have both classes, each counted once."""

    name = "mean_user_auc"
    help = "Plain mean of the AUCs within each predictions.user, with output.metrics"
    title, heading = "Plain mean within users", "mean user AUC"
