"""The one place where updates are made. docs/messages.md describes their fields."""

from collections.abc import Mapping, Sequence
from typing import Any

from worker.config import Settings
from worker.core.metrics import measure, metrics_of
from worker.core.pool.comparison.verdict import fields_of
from worker.core.pool.reading import Figures, Reading, Span
from worker.core.windows.names import WindowName, limits_of, subject_of
from worker.core.windows.update import CONFIDENCE, SCHEMA, Update, iso_time, scored_fields
from worker.core.windows.window import Window

Totals = tuple[Mapping[str, int], Mapping[str, int]]  # the `join` and `coverage` objects


class UpdateBuilder:
    """The maker of one partition's updates or, with no partition, of the pool's."""

    def __init__(self, settings: Settings, partition: int | None = None) -> None:
        self._settings, self._partition = settings, partition
        self._metrics = [it for it in metrics_of(settings) if not it.is_pooled_only]

    def of_window(self, window: Window, now_ms: int, totals: Totals, left_out: int) -> Update:
        """A partition's window as it stands, under the sequence number of its latest update."""
        engine = window.at(now_ms)
        predictions = self._settings.predictions
        has_interval = not (predictions.user or predictions.classes) and engine.supports_interval
        interval = engine.confidence_interval(CONFIDENCE) if has_interval else None
        metrics = measure(self._metrics, engine)
        update = self._head("partition", window.name, window.sequence)
        update["pairs_seen"] = window.pairs_seen
        _add_times(update, now_ms, window.scored_span())
        _add_figures(update, engine, interval, self._settings.window.epsilon, metrics, totals)
        if left_out:
            update["left_out"] = left_out
        return update

    def of_reading(
        self, reading: Reading, sequence: int, totals: Totals, partitions: int
    ) -> Update:
        """A pooled window, a forecast or a comparison."""
        if reading.standing:
            update = self._head("comparison", reading.name, sequence)
            _add_times(update, reading.time_ms, reading.scored)
            return update | {"auc": None} | fields_of(reading.name, reading.standing)
        if forecast := reading.forecast:
            update = self._head("forecast", reading.name, sequence)
            update.update(predictions_seen=reading.pairs_seen, predictions=reading.negatives)
            _add_times(update, reading.time_ms, reading.scored)
            update["auc"], update["score_shift"] = forecast.auc, forecast.score_shift
            update["recent_error"] = forecast.recent_error
            return update
        update = self._head("pooled", reading.name, sequence)
        update["pairs_seen"] = reading.pairs_seen
        _add_times(update, reading.time_ms, reading.scored)
        _add_figures(update, reading, reading.confidence_interval(), None, reading.metrics, totals)
        if reading.classes:
            update["classes"] = {name: _of_class(it) for name, it in reading.classes.items()}
        update["partition_count"] = partitions
        update["partitions"] = [self._share(*part) for part in reading.partitions]
        if reading.rarer < (needed := limits_of(self._settings, reading.name).pairs_needed):
            update["unjudged"] = {"pairs": reading.rarer, "needed": needed}
        return update

    def _head(self, scope: str, name: WindowName, sequence: int) -> Update:
        return {
            "schema": SCHEMA,
            "group_id": self._settings.kafka.group_id,
            "scope": scope,
            "partition": self._partition,
            **subject_of(name),
            "sequence": sequence,
        }

    def _share(self, partition: int, time_ms: int, pairs_seen: int, held: int) -> dict[str, object]:
        share = {"partition": partition, "time": iso_time(time_ms), "pairs_seen": pairs_seen}
        if self._settings.window.pooled_size:
            share["pairs"] = held
        return share


def _of_class(it: Figures) -> dict[str, object]:
    return {
        "auc": it.auc,
        "confidence_interval": it.confidence_interval(),
        "positives": it.positives,
    }


def _add_times(update: Update, now_ms: int, scored: Span) -> None:
    update["time"] = iso_time(now_ms)
    update |= scored_fields(*scored)


def _add_figures(
    update: Update,
    window: Any,
    interval: Sequence[float] | None,
    epsilon: float | None,
    metrics: Mapping[str, float | None],
    totals: Totals,
) -> None:
    """`window` is an engine or a reading."""
    update["auc"] = window.auc
    update["bounds"] = None if (bounds := window.bounds) is None else list(bounds)
    update["confidence_interval"] = None if interval is None else list(interval)
    update["epsilon"] = epsilon
    update["positives"], update["negatives"] = window.positives, window.negatives
    update |= metrics
    update["join"], update["coverage"] = dict(totals[0]), dict(totals[1])
