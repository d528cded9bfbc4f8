"""How good it is to act on each score at or above `predictions.threshold`."""

from typing import Any

from worker.config import Settings
from worker.core.metrics.base import Metric, Ranked, Terms


class _Rate(Metric):
    """The field of the engine's `Rates` that has the metric's name."""

    def __init__(self, settings: Settings) -> None:
        self.threshold = settings.predictions.threshold or 0.0
        # What was censored is missing, unless some of it is let through, and weighted for the rest.
        self.is_censored = bool(settings.predictions.censored)
        self.has_weights = bool(settings.predictions.weight)

    @classmethod
    def is_on(cls, settings: Settings) -> bool:
        return settings.predictions.threshold is not None

    def get(self, window: Ranked) -> float | None:
        rates = window.rates(self.threshold)
        if self.is_censored and not (self.has_weights and rates.precision is not None):
            return None
        rate: float | None = getattr(rates, self.name)
        return rate

    def terms(self, window: Any, rows: Any) -> Terms | None:
        if self.get(window.trees[0]) is None:
            return None
        positive, is_acted_on = rows.table()["positive"], rows.table()["score"] >= self.threshold
        return positive * is_acted_on, is_acted_on if self.name == "precision" else positive


class Precision(_Rate):
    """Of the pairs that reach the threshold, the positives' share. Null if none does."""

    name = "precision"
    help = "Precision at predictions.threshold"
    title, heading = "Precision", "precision"


class Recall(_Rate):
    """The share of the positives that reach the threshold. Null with no positive."""

    name = "recall"
    help = "Recall at predictions.threshold"
    title, heading = "Recall", "recall"


class FalsePositiveRate(_Rate):
    """The share of the negatives that reach the threshold. Null with no negative."""

    name = "false_positive_rate"
    help = "False positive rate at predictions.threshold"
    title, heading = "False positive rate", "FPR"
    bigger_is_better = False
