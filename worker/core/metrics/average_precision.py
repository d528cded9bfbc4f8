"""Average precision, which costs a pass over the window."""

from worker.config import Settings
from worker.core.metrics.base import Metric, Ranked


class AveragePrecision(Metric):
    """The mean over the positives of the precision at their scores. Null with no positive."""

    name = "average_precision"
    help = "Average precision, with output.average_precision"
    title, heading = "Average precision", "AP"
    pass_ns = 12

    @classmethod
    def is_on(cls, settings: Settings) -> bool:
        return settings.output.average_precision or super().is_on(settings)

    def get(self, window: Ranked) -> float | None:
        return window.average_precision
