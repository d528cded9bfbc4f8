"""The table of metrics. Updates, their schema, Prometheus, `watch` and the report all follow it."""

from collections.abc import Mapping
from typing import Final

from worker.config import Settings
from worker.core.metrics.average_precision import AveragePrecision
from worker.core.metrics.base import Metric
from worker.core.metrics.rates import FalsePositiveRate, Precision, Recall

METRICS: Final[list[type[Metric]]] = [AveragePrecision, Precision, Recall, FalsePositiveRate]


def metrics_of(settings: Settings) -> list[Metric]:
    """Those that are on."""
    return [metric(settings) for metric in METRICS if metric.is_on(settings)]


def check_values(values: Mapping[str, float | None]) -> Mapping[str, float | None]:
    """Raises `ValueError` unless each is that of a metric, and in its range."""
    ranges = {metric.name: metric.range for metric in METRICS}
    for name, value in values.items():
        if name not in ranges or not (value is None or ranges[name][0] <= value <= ranges[name][1]):
            raise ValueError(f"no metric {name!r} can be {value}")
    return values
