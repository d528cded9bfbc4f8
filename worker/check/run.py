"""The order of the check: reach the cluster, sample both sides, then judge the samples."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Final

from worker.check import (
    classes,
    cluster,
    directory,
    fields,
    groups,
    matching,
    partitions,
    scores,
    several_classes,
    timing,
    unjudged,
    windows,
)
from worker.check.plan import plan_rounds
from worker.check.remark import Remark, error
from worker.check.sample import Matches, Sample
from worker.config import Settings
from worker.config.duration import SECOND_MS
from worker.core.decode import Registry, RegistryUnavailable
from worker.core.record import LABEL, PREDICTION
from worker.errors import WorkerError
from worker.kafka.commands.check import ClusterView, TopicFacts
from worker.kafka.decoders import check_decoders
from worker.kafka.registry import open_registry

# Records may be megabytes long, so their number alone does not bound the time.
_LEAST_READ_S: Final = 60
_LEAST_BATCHES: Final = 20
_SLOWEST_PER_S: Final = 5000
_REGISTRY_PATIENCE_S: Final = 5

Section = tuple[str, Iterable[Remark]]


def examine(settings: Settings, records: int) -> Iterator[Section]:
    """Titled findings, from at most `records` records of each topic."""
    if faults := directory.findings(settings):
        yield "State", faults
    title = "Config"
    try:
        check_decoders(settings)
        title = "Connection"
        registries = [open_registry(settings, side, sampling=True) for side in (PREDICTION, LABEL)]
        view = ClusterView(settings)
        yield title, list(cluster.findings(settings, view))
        if not set(settings.input_topics) <= view.partition_counts.keys():
            return
        title = "Reading"
        predictions = _take_sample(settings, view, PREDICTION, records, registries[PREDICTION])
        labels = _take_sample(settings, view, LABEL, records, registries[LABEL])
    except WorkerError as failure:
        yield title, [_as_error(failure)]
    else:
        yield from judge(settings, predictions, labels)
        yield "Output", list(groups.findings(settings, view.partition_counts, predictions))


def judge(settings: Settings, predictions: Sample, labels: Sample) -> Iterator[Section]:
    matches = Matches(predictions, labels)
    both = settings, predictions, labels, matches
    sections: dict[str, list[Callable[[], Iterable[Remark]]]] = {
        "Predictions": [partial(fields.findings, settings, predictions)],
        "Labels": [
            partial(fields.findings, settings, labels),
            partial(classes.findings, settings, labels),
            partial(several_classes.findings, settings, predictions, labels),
        ],
        "Partitions": [partial(partitions.findings, *both)],
        "Matching": [partial(matching.findings, *both)],
        "Time": [partial(timing.findings, *both), partial(windows.findings, *both)],
        "Scores": [partial(scores.findings, settings, matches)],
        "Alerts": [partial(unjudged.findings, *both)],
    }
    for title, parts in sections.items():
        yield title, [finding for part in parts for finding in _gather(part)]


def _gather(part: Callable[[], Iterable[Remark]]) -> list[Remark]:
    """Looking for a better path reads more of a message than the decoder did, such as its key."""
    found: list[Remark] = []

    def attempt() -> None:
        found.clear()
        found.extend(part())

    try:
        _patiently(attempt)
    except WorkerError as failure:
        found.append(_as_error(failure))
    return found


def _as_error(failure: WorkerError) -> Remark:
    text = str(failure)
    starts_with_key = text.startswith(("predictions.", "labels."))
    return error(f"{text if starts_with_key else text[:1].upper() + text[1:]}.")


def _take_sample(
    settings: Settings, view: ClusterView, side: int, records: int, registry: Registry | None
) -> Sample:
    table = settings.predictions if side == PREDICTION else settings.labels
    first, *others = map(view.describe, table.topics)
    sample = Sample(settings, side, first, registry, others)
    for topic in sample.topics:
        messages = records
        if table.reads_batches:
            messages = _messages_for(records, view, Sample(settings, side, topic, registry))
        _read_topic(settings, view, sample, topic, messages)
    return sample


def _read_topic(
    settings: Settings, view: ClusterView, sample: Sample, topic: TopicFacts, records: int
) -> None:
    deadline = time.monotonic() + max(_LEAST_READ_S, records / _SLOWEST_PER_S)
    rounds = plan_rounds(topic.held, records, history=sample.side == PREDICTION)
    is_whole, usable_before = sum(map(len, topic.held.values())) <= records, len(sample.usable)
    for offset_range, messages in view.read(topic.name, rounds):
        if time.monotonic() > deadline:
            sample.cut_short, is_whole = True, False
            break
        named = offset_range._replace(topic=topic.name)
        _patiently(partial(sample.add, named, messages, time.time_ns() // 1_000_000))
    if is_whole:
        return
    sample.whole = False
    if usable := sample.usable[usable_before:]:
        oldest_ms = min(seen.record.time_ms for seen in usable)
        sample.whole_from_ms = max(sample.whole_from_ms, oldest_ms)
        newest_ms = max(seen.timestamp_ms for seen in usable)
        step_ms = max(SECOND_MS, settings.join.max_silence // 8)
        gap_ms = view.longest_gap_ms(topic.name, newest_ms, step_ms)
        # A side is silent only while all its topics are.
        sample.probed_gap_ms = min(gap_ms, sample.probed_gap_ms) if usable_before else gap_ms


def _messages_for(items: int, view: ClusterView, trial: Sample) -> int:
    """How many batches hold about this many items, to judge by the newest few."""
    rounds = plan_rounds(trial.topic.held, _LEAST_BATCHES, history=False)
    for offset_range, messages in view.read(trial.topic.name, rounds):
        _patiently(partial(trial.add, offset_range, messages, time.time_ns() // 1_000_000))
    return max(_LEAST_BATCHES, items * trial.read // max(1, trial.read, trial.dead_letters.records))


def _patiently(attempt: Callable[[], None]) -> None:
    deadline = time.monotonic() + _REGISTRY_PATIENCE_S
    while True:
        try:
            return attempt()
        except RegistryUnavailable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
