"""What would become of the windows at the topics' rate: too long, or retired between pairs."""

from collections.abc import Iterator
from itertools import pairwise

from worker.check.finding import Finding, note, warnings
from worker.check.sample import Matches, Sample
from worker.config import Settings
from worker.core.findings.windows import ENOUGH_FOR_A_RATE, long_window, retired_windows
from worker.core.record import DEFAULT_MODEL
from worker.core.windows.update import WindowName


def findings(
    settings: Settings, predictions: Sample, labels: Sample, matches: Matches
) -> Iterator[Finding]:
    if not matches.pairs:
        return
    partitions = max(len(predictions.topic.held), len(labels.topic.held))
    counted = predictions if settings.join.on_timeout == "negative" else labels
    yield from _length(settings, counted, partitions)
    if settings.predictions.model and predictions.whole and labels.whole:
        yield from warnings(retired_windows(settings, _interrupted(settings, matches)))


def _length(settings: Settings, counted: Sample, partitions: int) -> list[Finding]:
    """Each record of `counted` makes a pair, at best."""
    times_ms = [seen.record.time_ms for seen in counted.usable]
    pairs = sum(seen.offset_range.weight for seen in counted.usable) * settings.join.sample
    traffic = settings, DEFAULT_MODEL, pairs, max(times_ms) - min(times_ms), partitions
    if found := long_window(*traffic, forecast=len(times_ms) >= ENOUGH_FOR_A_RATE):
        return warnings(found)
    guess = long_window(*traffic, forecast=True)
    return [note(guess.text)._replace(advice=guess.advice)] if guess else []


def _interrupted(settings: Settings, matches: Matches) -> list[WindowName]:
    """The models that come back after a gap in which their windows would retire."""
    names = []
    for model, predictions in sorted(matches.by_model.items()):
        if settings.join.on_timeout == "negative":
            halves = list(predictions.values())
        else:
            halves = [matches.labels[id] for id in predictions if id in matches.labels]
        times_ms = sorted(seen.record.time_ms for seen in halves)
        if any(later - earlier > settings.retire_after_ms for earlier, later in pairwise(times_ms)):
            names.append(WindowName(model))
    return names
