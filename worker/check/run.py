"""The order of the check: reach the cluster, sample both topics, then judge the samples."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, Final

from worker.check import classes, cluster, fields, matching, partitions, scores, timing
from worker.check.finding import Finding, error
from worker.check.plan import plan_rounds
from worker.check.sample import Matches, Sample
from worker.config import Settings
from worker.config.duration import SECOND_MS
from worker.core.decode import Registry, RegistryUnavailable
from worker.core.record import LABEL, PREDICTION
from worker.errors import WorkerError
from worker.kafka.commands.check import ClusterView, OffsetRange
from worker.kafka.registry import open_registry

# Records may be megabytes long, so their number alone does not bound the time.
_LEAST_READ_S: Final = 60
_SLOWEST_PER_S: Final = 5000
_REGISTRY_PATIENCE_S: Final = 5

Section = tuple[str, Iterable[Finding]]


def examine(settings: Settings, records: int) -> Iterator[Section]:
    """Titled findings, from at most `records` records of each topic."""
    title = "Connection"
    try:
        registries = [open_registry(settings, side, sampling=True) for side in (PREDICTION, LABEL)]
        view = ClusterView(settings)
        yield title, list(cluster.findings(settings, view))
        if not {settings.predictions.topic, settings.labels.topic} <= view.partition_counts.keys():
            return
        title = "Reading"
        predictions = _take_sample(settings, view, PREDICTION, records, registries[PREDICTION])
        labels = _take_sample(settings, view, LABEL, records, registries[LABEL])
    except WorkerError as failure:
        yield title, [error(f"{str(failure)[:1].upper()}{str(failure)[1:]}.")]
    else:
        yield from judge(settings, predictions, labels)


def judge(settings: Settings, predictions: Sample, labels: Sample) -> Iterator[Section]:
    matches = Matches(predictions, labels)
    yield "Predictions", fields.findings(settings, predictions)
    yield "Labels", [*fields.findings(settings, labels), *classes.findings(settings, labels)]
    yield "Partitions", partitions.findings(settings, predictions, labels, matches)
    yield "Matching", matching.findings(settings, predictions, labels, matches)
    yield "Time", timing.findings(settings, predictions, labels, matches)
    yield "Scores", scores.findings(settings, matches)


def _take_sample(
    settings: Settings, view: ClusterView, side: int, records: int, registry: Registry | None
) -> Sample:
    topic = view.describe((settings.predictions if side == PREDICTION else settings.labels).topic)
    sample = Sample(settings, side, topic, registry)
    deadline = time.monotonic() + max(_LEAST_READ_S, records / _SLOWEST_PER_S)
    rounds = plan_rounds(topic.held, records, history=side == PREDICTION)
    for offset_range, messages in view.read(topic.name, rounds):
        if time.monotonic() > deadline:
            sample.cut_short = True
            break
        _add_patiently(sample, offset_range, messages)
    sample.whole = not sample.cut_short and sum(map(len, topic.held.values())) <= records
    if sample.usable and not sample.whole:
        newest_ms = max(seen.timestamp_ms for seen in sample.usable)
        step_ms = max(SECOND_MS, settings.join.max_silence // 8)
        sample.probed_gap_ms = view.longest_gap_ms(topic.name, newest_ms, step_ms)
    return sample


def _add_patiently(sample: Sample, offset_range: OffsetRange, messages: list[Any]) -> None:
    deadline = time.monotonic() + _REGISTRY_PATIENCE_S
    while True:
        try:
            return sample.add(offset_range, messages, time.time_ns() // 1_000_000)
        except RegistryUnavailable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
