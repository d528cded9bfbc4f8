"""The metrics that are read off the ROC curve. They share one pass over the window."""

from typing import Any

from worker.config import Settings
from worker.core.metrics.base import Metric


class _OfTheCurve(Metric):
    """The method of the engine's `Curve` that has the metric's name."""

    is_pooled_only, pass_ns = True, 8

    def get(self, window: Any) -> float | None:
        curve = window.curve()
        return None if curve is None else float(getattr(curve, self.name)(**vars(self)))


class _UpToARate(_OfTheCurve):
    """One that looks only at the top of the ranking."""

    def __init__(self, settings: Settings) -> None:
        self.max_fpr = settings.output.max_fpr


class Ks(_OfTheCurve):
    """The Kolmogorov-Smirnov distance between the positives' and the negatives' scores."""

    name = "ks"
    help = "KS statistic, with output.metrics"
    title, heading = "KS statistic", "KS"


class PartialAuc(_UpToARate):
    """The area up to a false positive rate, scaled as by McClish so that chance is 0.5."""

    name = "partial_auc"
    help = "Partial AUC up to output.max_fpr, with output.metrics"
    title, heading = "Partial AUC", "pAUC"


class RecallAtFpr(_UpToARate):
    """The greatest recall at no more than a false positive rate."""

    name = "recall_at_fpr"
    help = "Recall at output.max_fpr, with output.metrics"
    title, heading = "Recall at the FPR", "R@FPR"


class HMeasure(_OfTheCurve):
    """Hand's H-measure, with costs from Beta(2, 1 + negatives / positives)."""

    name = "h_measure"
    help = "H-measure, with output.metrics"
    title, heading = "H-measure", "H"
