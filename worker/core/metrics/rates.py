"""How good it is to act on each score at or above `predictions.threshold`."""

from worker.config import Settings
from worker.core.metrics.base import Metric, Ranked


class _Rate(Metric):
    """The field of the engine's `Rates` that has the metric's name."""

    def __init__(self, settings: Settings) -> None:
        self.threshold = settings.predictions.threshold or 0.0

    @staticmethod
    def is_on(settings: Settings) -> bool:
        return settings.predictions.threshold is not None

    def get(self, window: Ranked) -> float | None:
        rate: float | None = getattr(window.rates(self.threshold), self.name)
        return rate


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
