"""Judge running joins: the one of a replay, or all those of a worker together."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from worker.config import Settings
from worker.core.findings import labels, scores, windows
from worker.core.findings.censoring import missing_positives
from worker.core.findings.classes import misplaced_scores, unjudged_classes
from worker.core.findings.delays import Delays
from worker.core.findings.finding import Finding
from worker.core.findings.losses import Losses
from worker.core.findings.metrics import costly_passes, null_losses
from worker.core.findings.unjudged import Contents, capacity, contents_of, unjudged_windows
from worker.core.findings.unmatched import find_unmatched, unmatched_labels
from worker.core.findings.users import few_users
from worker.core.pool.pace import max_age_ms
from worker.core.processor import Processor
from worker.core.windows.update import Update


def review(
    settings: Settings,
    processors: Sequence[Processor],
    *,
    ongoing: bool,
    delays: Delays | None = None,
    pooled: Iterable[Update] = (),
) -> list[Finding]:
    """Call it after `publish_changed`. `delays` replaces the samples, if the caller knows all.

    `pooled` has the pool's latest updates, if the caller has the pool.
    """
    pooled = [update for update in pooled if update["scope"] == "pooled"]
    contents = [contents_of(update) for update in pooled]
    names = {name for processor in processors for name in processor.open_windows.by_name}
    retired = {
        name: None
        for processor in processors
        for name in processor.statistics.retired
        # Rare values come and go. Only one that is back has lost anything.
        if name.segment is None or name in processor.open_windows.by_name
    }
    samples = [processor.statistics.sample for processor in processors] * ongoing
    overdue = labels.overdue_labels(settings, [it for each in samples for it in each.overdue()])
    found = [
        *_lost_labels(settings, processors, delays, ongoing, bool(overdue)),
        overdue,
        labels.backfills(settings, *recent_backfills(processors)),
        *(_classes(processors) if settings.predictions.classes else _scores(processors)),
        *null_losses(settings, pooled),
        _costly_passes(settings, contents, len(processors)) if ongoing else None,
        few_users(settings, (processor.statistics.users for processor in processors)),
        *windows.lookalike_segments(name.segment for name in names if name.segment),
        *_long_windows(settings, processors, ongoing),
        windows.retired_windows(settings, retired),
        *unjudged_windows(settings, contents, ongoing=ongoing),
        *unjudged_classes(settings, pooled, ongoing=ongoing),
    ]
    return [finding for finding in found if finding]


def recent_backfills(processors: Sequence[Processor]) -> tuple[int, int]:
    """How many pairs were backfills, and of how many."""
    moved = _total(processor.statistics.recent_coverage() for processor in processors)
    return moved["backfilled"], moved["joined_positives"] + moved["joined_negatives"]


def _total(counters: Iterable[Mapping[str, int]]) -> Counter[str]:
    total: Counter[str] = Counter()
    for each in counters:
        total.update(each)
    return total


def _lost_labels(
    settings: Settings,
    processors: Sequence[Processor],
    known: Delays | None,
    ongoing: bool,
    some_are_overdue: bool,
) -> tuple[Finding | None, Finding | None]:
    """Those that are late, and those with no prediction. The sample tells which is which."""
    samples = [processor.statistics.sample for processor in processors]
    delays = known or Delays(settings.join.max_delay)
    for processor, sample in zip(processors, samples, strict=True):
        sample.whole_from_ms = max(sample.whole_from_ms, processor.beginning.whole_from_ms)
        if known is None:
            sample.count_into(delays)
    has_gaps = any(
        it.statistics.sample.first_ms < it.beginning.orphans_until_ms for it in processors
    )
    found = find_unmatched(settings, samples, ongoing=ongoing, has_gaps=has_gaps)
    unmatched = partial(
        unmatched_labels,
        settings,
        ongoing=ongoing,
        has_dead_letters=any(processor.counts()["dead_letters"] for processor in processors),
        is_partitioned=any(processor.partition for processor in processors),
    )
    late = partial(labels.late_labels, settings, delays, found.is_sampled and known is None)
    has_other_losses = (
        some_are_overdue or delays.distant or (found.has_later_labels and not ongoing)
    )
    has_other_losses = has_other_losses or any(sample.labels_censored() for sample in samples)
    counted = _counted_losses(processors)
    worst = counted.worst_class()
    if worst is None or not found.is_sampled or has_other_losses:
        return late(), unmatched(found)
    if known is None and delays.late()[worst] > found.losses.lost[worst]:
        return late(counted), unmatched(found)
    is_explained = known is None and late()
    by_counters = found._replace(losses=counted, is_sampled=False, at_the_ends=0)
    return late(), unmatched(found) or (None if is_explained else unmatched(by_counters))


def _counted_losses(processors: Sequence[Processor]) -> Losses:
    """The join's counters are slow to speak, but they miss no rare class, as a sample may."""
    moved = _total(processor.statistics.steady_coverage() for processor in processors)
    kept, lost = (
        Counter({0: moved[f"{fate}_negatives"], 1: moved[f"{fate}_positives"]})
        for fate in ("joined", "lost")
    )
    return Losses(kept, lost)


def _engines_by_model(processors: Sequence[Processor]) -> defaultdict[str, list[Any]]:
    engines = defaultdict(list)
    for processor in processors:
        for name, window in processor.open_windows.by_name.items():
            if name.segment is None:
                engines[name.model].append(window.at(processor.join.clocks.now_ms))
    return engines


def _scores(processors: Sequence[Processor]) -> Iterator[Finding | None]:
    ranges: defaultdict[str, scores.ScoreRange] = defaultdict(scores.ScoreRange)
    engines = _engines_by_model(processors)
    for processor in processors:
        for model, part in processor.statistics.scores.ranges():
            ranges[model].merge(part)
    for model in sorted(ranges.keys() | engines.keys()):
        ranking = scores.ranking_of(engines[model])
        yield scores.odd_scores(model, ranges[model], ranking)
        yield scores.reversed_scores(model, ranking)
        yield missing_positives(model, engines[model])


def _classes(processors: Sequence[Processor]) -> Iterator[Finding | None]:
    """Each model is judged by its fullest window."""
    for model, own in sorted(_engines_by_model(processors).items()):
        yield misplaced_scores(processors[0].settings, model, max(own, key=len).scored_pairs())


def _costly_passes(
    settings: Settings, contents: Sequence[Contents], partitions: int
) -> Finding | None:
    """A window by time is judged by what it holds, and any other by what it will."""
    partitions = max([partitions, *(it.partitions for it in contents)])
    held = max((it.pairs for it in contents), default=0)
    return costly_passes(
        settings,
        held if max_age_ms(settings.window) else capacity(settings.window, partitions),
        partitions,
    )


def _long_windows(
    settings: Settings, processors: Sequence[Processor], ongoing: bool
) -> Iterator[Finding | None]:
    held: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
    for processor in processors:
        for name, window in processor.open_windows.by_name.items():
            from_ms, to_ms = window.scored_span() if name.segment is None else (None, None)
            if from_ms is not None and to_ms is not None:
                pairs = len(window.at(processor.join.clocks.now_ms))
                held[name.model].append((pairs, to_ms - from_ms))
    for model, parts in sorted(held.items()):
        pairs, span_ms = sum(pairs for pairs, _ in parts), max(span_ms for _, span_ms in parts)
        # Until labels of every delay are coming in, pairs enter more slowly than they will.
        forecast = ongoing and pairs >= windows.ENOUGH_FOR_A_RATE
        forecast = forecast and span_ms >= settings.join.max_delay
        yield windows.long_window(settings, model, pairs, span_ms, len(parts), forecast)
