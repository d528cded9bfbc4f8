"""Turn a worker's status into Prometheus samples.

Each scrape starts from nothing, so the series of a partition that moved away, a retired window
or a resolved alert are simply not there.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import accumulate
from typing import Any, Final, NamedTuple

from prometheus_client import Metric as Family
from prometheus_client.registry import Collector

from worker.core.metrics import METRICS
from worker.core.pool.alerts import leads_of
from worker.core.pool.comparison.verdict import VERDICTS
from worker.core.pool.rules.table import RULES
from worker.core.status import PartitionStatus, WorkerStatus
from worker.core.windows.update import COVERAGE, epoch_ms
from worker.views.catalogue import ABSENT_IF_EMPTY, Series
from worker.views.figures import shows_classes

_DELAY_BUCKETS: Final = 35  # the last ends at 2**34 ms, about 200 days

# Each counter of an update's `join` and `coverage`: its metric, and any label after the partition.
_COUNTERS: Final = {
    "joined": (Series.JOINED_PAIRS, ()),
    "pending_predictions": (Series.PENDING_RECORDS, ("predictions",)),
    "pending_labels": (Series.PENDING_RECORDS, ("labels",)),
    "expired_predictions": (Series.EXPIRED_RECORDS, ("predictions",)),
    "expired_labels": (Series.EXPIRED_RECORDS, ("labels",)),
    "duplicates": (Series.DUPLICATES, ()),
    "corrections": (Series.CORRECTIONS, ()),
    "late_corrections": (Series.LATE_CORRECTIONS, ()),
    "ignored": (Series.IGNORED_RECORDS, ()),
    "dead_letters": (Series.DEAD_LETTERS, ()),
    "joined_positives": (Series.JOINED_LABELS, ("positive",)),
    "joined_negatives": (Series.JOINED_LABELS, ("negative",)),
    "lost_positives": (Series.LOST_LABELS, ("positive",)),
    "lost_negatives": (Series.LOST_LABELS, ("negative",)),
    "backfilled": (Series.BACKFILLED_PAIRS, ()),
    "unsampled": (Series.UNSAMPLED_RECORDS, ()),
    "trimmed": (Series.TRIMMED_RECORDS, ()),
    "censored": (Series.CENSORED_PREDICTIONS, ()),
}


class _Sample(NamedTuple):
    """One line of a scrape: a value and its labels."""

    metric: Series
    value: float
    labels: tuple[str, ...] = ()  # in the catalogue's order
    suffix: str = ""  # which part of a histogram; a bucket has `le` as one more label


class StatusCollector(Collector):
    """What Prometheus's client asks for the worker's samples at each scrape."""

    def __init__(self, get_status: Callable[[], WorkerStatus]) -> None:
        self._get_status = get_status

    def collect(self) -> Iterable[Family]:
        families = {
            metric: Family(metric.exported_name.removesuffix("_total"), metric.meaning, metric.kind)
            for metric in Series
        }
        for metric, value, labels, suffix in _worker(self._get_status()):
            names = (*metric.labels, "le") if suffix == "_bucket" else metric.labels
            given = zip(names, labels, strict=True)
            named = {name: it for name, it in given if it or name not in ABSENT_IF_EMPTY}
            families[metric].add_sample(metric.exported_name + suffix, named, value)
        return families.values()


def _worker(status: WorkerStatus) -> Iterator[_Sample]:
    yield _Sample(Series.PARTITIONS, len(status.partitions))
    yield _Sample(Series.IN_GROUP, status.in_group)
    yield _Sample(Series.LOOP_AGE_SECONDS, time.monotonic() - status.taken_at)
    yield _Sample(Series.UNDELIVERED_NOTICES, sum(map(len, status.undelivered.values())))
    yield _Sample(Series.CONFIG_REFUSED, status.is_config_refused)
    yield _Sample(Series.COMMITS, status.commits)
    yield _Sample(Series.ABORTS, status.aborts)
    yield _Sample(Series.COMMIT_SECONDS, status.commit_seconds)
    for number, progress in status.restoring.items():
        yield _Sample(Series.RESTORE_PROGRESS_RATIO, progress, (str(number),))
    for number, seconds in status.pool_delays.items():
        yield _Sample(Series.POOL_DELAY_SECONDS, seconds, (str(number),))
    own = [update for partition in status.partitions.values() for update in partition.updates]
    has_classes = any(map(shows_classes, [*status.pooled_updates, *own]))
    for number, partition in status.partitions.items():
        yield from _partition(str(number), partition)
        for update in partition.updates:
            yield from _window(str(number), update, has_classes)
    for update in status.pooled_updates:
        other = {"forecast": _forecast, "comparison": _comparison}.get(update["scope"])
        yield from other(update) if other else _window("", update, has_classes)
    for alert in status.open_alerts:
        yield from _alert(alert)
    for lead in leads_of(status.open_alerts):
        yield _Sample(Series.INCIDENT, lead["incident"], _subject(lead))
        for cause in lead.get("causes", ()):
            name = _name({"model": lead["model"], "segment": cause.get("segment", {})})
            labels = *name, cause.get("class", ""), cause["kind"]
            yield _Sample(Series.INCIDENT_CAUSE, cause["auc_change"], labels)
    for model, until_s in status.silences.items():
        yield _Sample(Series.SILENCED_UNTIL_SECONDS, until_s, (model,))


def _alert(alert: Any) -> Iterator[_Sample]:
    """`alert` is the event that fired it."""
    subject = _subject(alert)
    yield _Sample(Series.ALERT_FIRING, 1, subject)
    metrics = Series.ALERT_VALUE, Series.ALERT_THRESHOLD, Series.ALERT_REFERENCE
    figures = *RULES[alert["alert"]].value_and_limit(alert), alert.get("reference")
    for metric, figure in zip(metrics, figures, strict=True):
        if figure is not None:
            yield _Sample(metric, figure, (*subject, alert.get("side", "")))


def _partition(number: str, status: PartitionStatus) -> Iterator[_Sample]:
    counts = {**dict.fromkeys(COVERAGE, 0), **status.coverage, **status.join}
    for key, (metric, labels) in _COUNTERS.items():
        yield _Sample(metric, counts[key], (number, *labels))
    yield _Sample(Series.LEFT_OUT_PAIRS, status.left_out_pairs, (number,))
    if status.stream_time_ms is not None:
        yield _Sample(Series.STREAM_TIME_SECONDS, status.stream_time_ms / 1000, (number,))
    for topic, lag in status.lag.items():
        yield _Sample(Series.LAG_RECORDS, lag, (number, topic))
    yield from _label_delays(number, status)


def _label_delays(number: str, status: PartitionStatus) -> Iterator[_Sample]:
    metric, total = Series.LABEL_DELAY_SECONDS, sum(status.label_delays)
    for power, count in enumerate(accumulate(status.label_delays[:_DELAY_BUCKETS])):
        yield _Sample(metric, count, (number, str(2**power / 1000)), "_bucket")
    yield _Sample(metric, total, (number, "+Inf"), "_bucket")
    yield _Sample(metric, total, (number,), "_count")
    yield _Sample(metric, status.label_delay_sum_ms / 1000, (number,), "_sum")


def _forecast(update: Mapping[str, Any]) -> Iterator[_Sample]:
    metrics = Series.FORECAST_AUC, Series.FORECAST_ERROR, Series.SCORE_SHIFT
    for metric, key in zip(metrics, ("auc", "recent_error", "score_shift"), strict=True):
        if update[key] is not None:
            yield _Sample(metric, update[key], (update["model"],))


def _comparison(update: Mapping[str, Any]) -> Iterator[_Sample]:
    rivals = update["name"], update["champion"], update["challenger"]
    yield _Sample(Series.COMPARISON_VERDICT, VERDICTS[update["verdict"]], rivals)
    yield _Sample(Series.COMPARISON_EVENTS, update["events"], (*rivals, update["design"]))
    yield _Sample(
        Series.COMPARISON_LAST_EVENT_SECONDS, epoch_ms(update["last_event"]) / 1000, rivals
    )
    yield _Sample(Series.COMPARISON_WARNINGS, len(update["warnings"]), rivals)
    if update["difference"] is not None:
        yield _Sample(Series.COMPARISON_DIFFERENCE, update["difference"], rivals)
    for edge, value in zip(("low", "high"), update["confidence_interval"] or (), strict=False):
        yield _Sample(Series.COMPARISON_INTERVAL, value, (*rivals, edge))


def _window(partition: str, update: Mapping[str, Any], has_classes: bool) -> Iterator[_Sample]:
    window = (update["scope"], partition, *_name(update))
    if has_classes:
        yield _Sample(Series.WINDOW_PAIRS, update["positives"], (*window, ""))
    else:
        yield _Sample(Series.WINDOW_PAIRS, update["positives"], (*window, "positive"))
        yield _Sample(Series.WINDOW_PAIRS, update["negatives"], (*window, "negative"))
    for name, own in () if update["segment"] else update.get("classes", {}).items():
        yield _Sample(Series.CLASS_PAIRS, own["positives"], (update["model"], name))
        if own["auc"] is not None:
            yield _Sample(Series.CLASS_AUC, own["auc"], (update["model"], name))
    for key in "auc", *(metric.name for metric in METRICS):
        if update.get(key) is not None:
            yield _Sample(Series[key.upper()], update[key], window)
    for metric, key in (Series.AUC_INTERVAL, "confidence_interval"), (Series.AUC_BOUND, "bounds"):
        if update[key] is not None:
            low, high = update[key]
            yield _Sample(metric, low, (*window, "low"))
            yield _Sample(metric, high, (*window, "high"))
    for edge in "from", "to":
        if scored := update.get(f"scored_{edge}"):
            yield _Sample(Series.SCORED_TIME_SECONDS, epoch_ms(scored) / 1000, (*window, edge))


def _subject(alert: Mapping[str, Any]) -> tuple[str, ...]:
    return alert["alert"], *_name(alert), alert.get("class", ""), alert.get("metric", "")


def _name(message: Mapping[str, Any]) -> tuple[str, str, str]:
    segment, value = next(iter(message["segment"].items()), ("", ""))
    return message["model"] or "", segment, value
