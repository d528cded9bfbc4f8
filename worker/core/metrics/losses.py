"""The metrics that need probabilities. They are sums, which cost O(1) a pair."""

from math import inf
from typing import Any, ClassVar

import numpy as np

from auc_engine.metrics.losses import LEAST_PROBABILITY, joint_losses
from worker.core.metrics.base import Metric, Terms


class _Loss(Metric):
    """The field of the engine's `Losses` that has the metric's name."""

    range = 0, inf
    bigger_is_better: ClassVar[bool | None] = False
    is_pooled_only, needs = True, "losses"

    def get(self, window: Any) -> float | None:
        value: float | None = getattr(window.losses, self.name)
        return value

    def get_joint(self, window: Any) -> float | None:
        value: float | None = getattr(joint_losses([it.losses for it in window.trees]), self.name)
        return value


class LogLoss(_Loss):
    """The mean of -ln of the true class's score. Null unless all are probabilities."""

    name = "log_loss"
    help = "Log loss, with output.metrics"
    title, heading = "Log loss", "log loss"

    def terms(self, window: Any, rows: Any) -> Terms:
        if rows.width:
            labels, scores, _ = rows.scored()
            given = scores[np.arange(len(labels)), labels]
        else:
            table = rows.table()
            given = np.where(table["positive"], table["score"], 1 - table["score"])
        return -np.log(given.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)), np.ones(len(given))


class Brier(_Loss):
    """The mean squared error of the scores. Null unless all are probabilities."""

    name = "brier"
    help = "Brier score, with output.metrics"
    title, heading = "Brier score", "Brier"


class Calibration(_Loss):
    """The sum of the scores over the number of positives, so 1 is best. Null unless all are
    probabilities."""

    name = "calibration"
    help = "Predicted over observed positives, with output.metrics"
    title, heading = "Calibration", "calib."
    bigger_is_better = None

    def terms(self, window: Any, rows: Any) -> Terms:
        return rows.table()["score"].clip(0, 1), rows.table()["positive"]


class NormalizedEntropy(_Loss):
    """The log loss over that of always predicting each class's share. Null unless all scores are
    probabilities."""

    name = "normalized_entropy"
    help = "Normalized entropy, with output.metrics"
    title, heading = "Normalized entropy", "NE"
