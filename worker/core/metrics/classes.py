"""The metrics that only a window with `predictions.classes` has."""

from typing import Any

from auc_engine.metrics.classes import mean_of
from worker.config import Settings
from worker.core.metrics.base import Metric


class _OfClasses(Metric):
    """One that needs several classes' scores side by side."""

    is_pooled_only = True

    def get(self, window: Any) -> None:
        return None


class _Standard(_OfClasses):
    """One that every pooled update with classes has."""

    @classmethod
    def is_on(cls, settings: Settings) -> bool:
        return bool(settings.predictions.classes)


class WeightedAuc(_Standard):
    """The mean of the classes' AUCs, in which each counts by its weight."""

    name = "weighted_auc"
    help = "Weighted mean of the classes' AUCs, with predictions.classes"
    title, heading = "Weighted AUC", "weighted"

    def get_joint(self, window: Any) -> float | None:
        return mean_of(
            [it.auc for it in window.trees], [it.positive_weight() for it in window.trees]
        )


class Accuracy(_Standard):
    """The share of the pairs whose own class has the top score. Of equals, the first is on top."""

    name = "accuracy"
    help = "Accuracy, with predictions.classes"
    title, heading = "Accuracy", "accuracy"

    def get_joint(self, window: Any) -> float | None:
        accuracy: float | None = window.accuracy
        return accuracy


class OvoAuc(_OfClasses):
    """Hand and Till's mean of the AUCs of each class against each other one."""

    name = "ovo_auc"
    help = "One-against-one AUC, with output.metrics"
    title, heading = "One-against-one AUC", "OvO AUC"
    pass_ns = 120

    def get_joint(self, window: Any) -> float | None:
        auc: float | None = window.scored().ovo_auc()
        return auc
