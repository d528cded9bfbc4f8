"""The table of metrics. Updates, their schema, Prometheus, `watch` and the report all follow it."""

from collections.abc import Iterable, Mapping
from typing import Any, Final

from worker.config import Settings
from worker.core.metrics.average_precision import AveragePrecision
from worker.core.metrics.base import Metric
from worker.core.metrics.classes import Accuracy, OvoAuc, WeightedAuc
from worker.core.metrics.curve import HMeasure, Ks, PartialAuc, RecallAtFpr
from worker.core.metrics.losses import Brier, Calibration, LogLoss, NormalizedEntropy
from worker.core.metrics.rates import FalsePositiveRate, Precision, Recall
from worker.core.metrics.users import MeanUserAuc, UserAuc

METRICS: Final[list[type[Metric]]] = [
    WeightedAuc,
    Accuracy,
    OvoAuc,
    AveragePrecision,
    Precision,
    Recall,
    FalsePositiveRate,
    LogLoss,
    Brier,
    Calibration,
    NormalizedEntropy,
    Ks,
    PartialAuc,
    RecallAtFpr,
    HMeasure,
    UserAuc,
    MeanUserAuc,
]


def metrics_of(settings: Settings) -> list[Metric]:
    """Those that are on."""
    return [metric(settings) for metric in METRICS if metric.is_on(settings)]


def measure(metrics: Iterable[Metric], window: Any) -> dict[str, float | None]:
    """Their values for a `Ranked`, or for a window that has `classes`."""
    is_joint = hasattr(window, "classes")
    return {it.name: it.get_joint(window) if is_joint else it.get(window) for it in metrics}


def check_values(values: Mapping[str, float | None]) -> Mapping[str, float | None]:
    """Raises `ValueError` unless each is that of a metric, and in its range."""
    ranges = {metric.name: metric.range for metric in METRICS}
    for name, value in values.items():
        if name not in ranges or not (value is None or ranges[name][0] <= value <= ranges[name][1]):
            raise ValueError(f"no metric {name!r} can be {value}")
    return values
