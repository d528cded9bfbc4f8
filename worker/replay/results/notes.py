"""Point out what may make a replay's result other than its user thinks.

The join follows its rules whatever the files hold. These notes say when those rules have
dropped, merged or changed rows, and what to do if that was not meant.
"""

from collections.abc import Iterator, Sequence

from worker.config import Settings
from worker.core.findings.decoding import mostly_dead_letters
from worker.core.findings.finding import Finding
from worker.core.findings.review import review
from worker.core.findings.times import without_echoes
from worker.core.pool.shard.shard import Shard
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION
from worker.core.windows.update import Update
from worker.replay.records.passes import RecordCounts
from worker.replay.records.readers import Reader, ScoredReader
from worker.replay.results.undecided import on_undecided


def has_times(settings: Settings) -> bool:
    return bool(settings.predictions.time or settings.labels.time)


def gather_findings(
    processor: Processor, readers: Sequence[Reader], pooled: Sequence[Update]
) -> list[Finding]:
    """Those that `replay` shares with `check` and the worker."""
    settings, labels = processor.settings, readers[-1]
    found = [
        *[mostly_dead_letters(tally) for reader in readers for tally in reader.dead_letters],
        *[finding for reader in readers for finding in reader.findings()],
        *review(settings, [processor], ongoing=False, delays=labels.delays(), pooled=pooled),
    ]
    return without_echoes(found)


def write_notes(processor: Processor, shard: Shard, readers: Sequence[Reader]) -> list[str]:
    """For a processor in which everything has expired."""
    settings, counts = processor.settings, processor.counts()
    notes = [
        *_on_matching(readers),
        *on_undecided(settings, readers, processor.join.unsettled),
        *_on_classes(settings, readers[-1].counts),
        *_on_times(settings),
        *_on_the_forecast(settings, shard, readers),
    ]
    if censored := processor.coverage()["censored"]:
        notes.append(f"Predictions that are censored, and enter no window: {censored:,}.")
    used = counts["joined"] + counts["expired_predictions"] + censored
    if repeats := readers[0].counts.usable[PREDICTION] - used:
        notes.append(
            f"Predictions that repeat an earlier one's ID and model, and count once: {repeats:,}. "
            "If they come from different models, set predictions.model; if they are different "
            "events, give each its own ID, or list all its parts in predictions.id and labels.id."
        )
    if changed := counts["corrections"] + counts["late_corrections"]:
        notes.append(f"Labels that correct an earlier one of the same ID: {changed:,}.")
    return [*notes, *_on_windows(processor)]


def on_comparisons(processor: Processor, pooled: Sequence[Update]) -> Iterator[str]:
    """Their warnings, and why any has no update."""
    latest = {it["name"]: it for it in pooled if it["scope"] == "comparison"}
    names = sorted({name.model for name in processor.open_windows.by_name})
    models = ", ".join(map(repr, names[:10]))
    for name, table in processor.settings.comparisons.items():
        unmet = (
            f"It needs labelled events of both {table.champion!r} and {table.challenger!r}. "
            f"The models that have any: {models or 'none'}."
        )
        for text in latest[name]["warnings"] if name in latest else [unmet]:
            yield f"Comparison {name!r}: {text}"


def _on_windows(processor: Processor) -> Iterator[str]:
    settings, names = processor.settings, processor.windows().keys()
    if left_out := processor.open_windows.left_out:
        yield (
            f"Some models or segment values got no window, as window.max_windows is "
            f"{settings.window.max_windows:,}. Pairs were left out of one {left_out:,} times."
        )
    elif names:
        found = {name.segment[0] for name in names if name.segment}
        for segment, path in settings.predictions.segments.items():
            if segment not in found:
                yield f"The segment {segment!r} has no window. Do the rows have a field {path!r}?"


def _on_matching(readers: Sequence[Reader]) -> Iterator[str]:
    first, last = readers[0], readers[-1]
    if isinstance(first, ScoredReader):
        if first.pairing.unlabelled:
            yield f"Rows with no label: {first.pairing.unlabelled:,}."
    elif not last.counts.usable[LABEL]:
        yield f"{last.name} has no labels."


def _on_classes(settings: Settings, labels: RecordCounts) -> Iterator[str]:
    if settings.predictions.classes:
        return
    if labels.usable[LABEL] and not labels.positives:
        yield (
            "No label is positive, so there is no AUC. List the values of both classes, in "
            "labels.positive and labels.negative."
        )
    elif 0 < labels.positives == labels.usable[LABEL] and settings.join.on_timeout == "drop":
        yield (
            "No label is negative, so there is no AUC. If only positives are reported, set "
            'join.on_timeout = "negative".'
        )


def _on_the_forecast(settings: Settings, shard: Shard, readers: Sequence[Reader]) -> Iterator[str]:
    if shard.last_left_out:
        lacking = "forecast" if shard.last_left_out.is_forecast else "watch on some of their scores"
        yield (
            f"Some models got no {lacking}, as window.max_windows is "
            f"{settings.window.max_windows:,}. Predictions left out: {shard.left_out:,}."
        )
    settles = settings.join.settle or settings.join.on_timeout == "negative"
    if settings.forecast.size and not (has_times(settings) and (len(readers) > 1 or settles)):
        yield (
            "The labels do not lag here as they would live, so this says little of the forecast "
            "or its alert. Give the labels in a file of their own, and set both sides' times."
        )


def _on_times(settings: Settings) -> Iterator[str]:
    if not has_times(settings) and (settings.window.duration or settings.window.half_life):
        yield "With no predictions.time, no time passes, so no pair leaves a window by age."
