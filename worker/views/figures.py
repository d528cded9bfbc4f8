"""What all the views share in reading an update's figures."""

from collections.abc import Mapping
from math import isinf
from typing import Any

from worker.core.metrics.base import Metric


def shows_classes(update: Mapping[str, Any]) -> bool:
    """Whether it is surely of a group with `predictions.classes`, whose pairs are all `positives`.

    A partition's lists no classes, but only with them is there an AUC and no negative.
    """
    return bool(update.get("classes")) or (
        update.get("auc") is not None and update.get("negatives") == 0
    )


def metric_text(metric: type[Metric], value: float | None, digits: int) -> str:
    """One with no upper end keeps that many digits however small or large it is."""
    if value is None:
        return "undefined"
    if isinf(metric.range[1]) and value and not 0.1 <= value < 1000:
        return f"{value:#.{digits}g}".rstrip(".")
    return f"{value:.{digits}f}"
