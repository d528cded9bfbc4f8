"""A metric that the worker does not have, written as a file of `worker/core/metrics` would be."""

from math import inf

from worker.core.metrics.base import Metric


class LikelihoodRatio(Metric):
    """The recall over the false positive rate. Null if no negative is acted on."""

    name = "likelihood_ratio"
    help = "Positive likelihood ratio at predictions.threshold"
    title, heading = "Likelihood ratio", "LR+"
    range = 0, inf

    def __init__(self, settings):
        self.threshold = settings.predictions.threshold

    @classmethod
    def is_on(cls, settings):
        return settings.predictions.threshold is not None

    def get(self, window):
        _, recall, false_positive_rate = window.rates(self.threshold)
        return recall / false_positive_rate if recall is not None and false_positive_rate else None
