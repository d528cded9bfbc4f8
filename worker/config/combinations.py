"""The settings that need another, or that have no meaning beside another, each with its reason."""

from collections.abc import Iterator
from typing import Any, Final

_NEEDS: Final = {  # by metric, a key of [predictions]
    "precision": "threshold",
    "recall": "threshold",
    "user_auc": "user",
    "mean_user_auc": "user",
    "ovo_auc": "classes",
}


def conflicts_in(settings: Any) -> Iterator[str]:
    """`Settings` calls this as it is validated."""
    yield from _without_the_pool(settings)
    if settings.predictions.classes:
        yield from _beside_classes(settings)
    alerts, predictions = settings.alerts, settings.predictions
    for side in ("predictions", "labels"):
        if getattr(settings, side).topics[1:] and not settings.join.repartition:
            yield f"{side}.topic lists several topics, so remove join.repartition = false"
    if not settings.forecast.size and any(table.forecast_drop for table in alerts.tables):
        yield "alerts.forecast_drop judges the forecast, so set forecast.size"
    if settings.output.segments == "pooled" and not settings.window.pooled_size:
        yield (
            'output.segments = "pooled" leaves a segment no partitions\' windows to be the union '
            "of, so set window.pooled_size"
        )
    if settings.comparisons and not predictions.model:
        yield "a comparison goes by its models' names, so set predictions.model"
    for metric, key in _NEEDS.items():
        if metric in settings.metric_names and getattr(predictions, key) is None:
            yield f"the metric {metric} needs predictions.{key}, so set that"


def _without_the_pool(settings: Any) -> Iterator[str]:
    if settings.output.pooled:
        return
    if settings.alerts.watches_auc:
        yield "alerts are judged on the pooled AUC, so remove output.pooled = false"
    for key, is_set in {
        "window.pooled_size": settings.window.pooled_size,
        "forecast.size": settings.forecast.size,
        "output.metrics": settings.output.metrics,
        "alerts.score_shift": settings.alerts.watches_scores,
        "alerts.ranges": settings.alerts.ranged_metrics,
        "notify.urls": settings.notify.urls,
        "a comparison": settings.comparisons,
    }.items():
        if is_set:
            yield f"{key} needs the pool, so remove output.pooled = false"


def _beside_classes(settings: Any) -> Iterator[str]:
    predictions, labels, metrics = settings.predictions, settings.labels, settings.metric_names
    named, on_top = "a label names its class", "the class with the top score is the one acted on"
    for key, is_set, reason in [
        ("predictions.predicted_class", predictions.predicted_class, "each class has a score"),
        ("predictions.threshold", predictions.threshold is not None, on_top),
        ("labels.positive", labels.positive, named),
        ("labels.negative", labels.negative, named),
        ("labels.all_positive", labels.all_positive, named),
        (
            'join.on_timeout = "negative"',
            settings.join.on_timeout == "negative",
            "a label that never comes names no class",
        ),
        ("the range of precision or recall", metrics & {"precision", "recall"}, on_top),
        (
            "the metric calibration",
            "calibration" in metrics,
            "probabilities that add up to 1 always make it 1, unlike log_loss",
        ),
    ]:
        if is_set:
            yield f"{key} has no meaning with predictions.classes, where {reason}: remove it"
