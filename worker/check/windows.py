"""What would become of the windows at the topics' rate: too long, or retired between pairs.

It also suggests a `window.pooled_size`.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Final

from worker.check.remark import Remark, note, warning, warnings
from worker.check.sample import Matches, Sample
from worker.check.timing import has_misread_times
from worker.config import Settings
from worker.core.findings.metrics import costly_passes
from worker.core.findings.unjudged import capacity
from worker.core.findings.windows import ENOUGH_FOR_A_RATE, long_window, retired_windows
from worker.core.findings.words import percent, round_size, span
from worker.core.pool.pace import max_age_ms
from worker.core.record import DEFAULT_MODEL
from worker.core.windows.names import WindowName

_OF_THE_RARER_CLASS: Final = 1000  # with which `drop` caught each fall in docs/simulations.md


def findings(
    settings: Settings, predictions: Sample, labels: Sample, matches: Matches
) -> Iterator[Remark]:
    partitions = max(len(predictions.topic.held), len(labels.topic.held))
    yield from warnings(costly_passes(settings, _held(settings, labels, partitions), partitions))
    if not matches.pairs or has_misread_times(predictions, labels):
        return
    counted = predictions if settings.join.on_timeout == "negative" else labels
    yield from _length(settings, counted, partitions)
    yield from _pooled_size(settings, counted, labels, partitions)
    yield from _unseen_models(settings, predictions, matches)
    if settings.predictions.model and predictions.whole and labels.whole:
        yield from warnings(retired_windows(settings, _interrupted(settings, matches)))


def _held(settings: Settings, labels: Sample, partitions: int) -> float:
    """About how many pairs a full pooled window will hold."""
    most, age_ms = capacity(settings.window, partitions), max_age_ms(settings.window)
    if age_ms is None:
        return most
    times_ms = [seen.record.time_ms for seen in labels.usable] or [0]
    took_ms = max(times_ms) - min(times_ms)
    return min(most, settings.join.sample * len(times_ms) * age_ms / took_ms) if took_ms else 0


def _length(settings: Settings, counted: Sample, partitions: int) -> list[Remark]:
    """Each record of `counted` makes a pair, at best."""
    times_ms = [seen.record.time_ms for seen in counted.usable]
    pairs = sum(seen.offset_range.weight for seen in counted.usable) * settings.join.sample
    traffic = settings, DEFAULT_MODEL, pairs, max(times_ms) - min(times_ms), partitions
    if found := long_window(*traffic, forecast=len(times_ms) >= ENOUGH_FOR_A_RATE):
        return warnings(found)
    guess = long_window(*traffic, forecast=True)
    return [note(guess.text, guess.advice)] if guess else []


def _pooled_size(
    settings: Settings, counted: Sample, labels: Sample, partitions: int
) -> Iterator[Remark]:
    window = settings.window
    if window.pooled_size or not (window.size and settings.output.pooled and partitions > 1):
        return
    pairs = sum(seen.offset_range.weight for seen in counted.usable)
    by_label: defaultdict[int, float] = defaultdict(float)
    for seen in labels.usable:
        by_label[seen.record.label] += seen.offset_range.weight
    positives = min(by_label.values()) if settings.predictions.classes else by_label[1]
    if not 0 < positives < pairs:
        return
    size = round_size(_OF_THE_RARER_CLASS * pairs / min(positives, pairs - positives))
    times_ms = [seen.record.time_ms for seen in counted.usable]
    takes_ms = (max(times_ms) - min(times_ms)) * size / (pairs * settings.join.sample)
    takes = f", and take {span(takes_ms)} at this rate" if takes_ms >= 1000 else ""
    rare = "of the rarest class" if settings.predictions.classes else "positives"
    yield note(
        f"The pooled AUC covers the last {window.size:,} pairs of each partition, however old a "
        "quiet one's are.",
        f"For each model's latest pairs, set window.pooled_size = {size}. With "
        f"{percent(positives / pairs)} {rare}, that many hold at least "
        f"{_OF_THE_RARER_CLASS:,} of each class{takes}.",
    )


def _unseen_models(settings: Settings, predictions: Sample, matches: Matches) -> Iterator[Remark]:
    """A misspelt name would leave its model under the other limits, or with no verdict."""
    tables = dict.fromkeys(settings.alerts.models, "alerts.models")
    for it in settings.comparisons.values():
        tables |= dict.fromkeys((it.champion, it.challenger), "A comparison")
    for model in sorted(tables.keys() - matches.by_model.keys()):
        seen = ", ".join(map(repr, sorted(matches.by_model)[:5]))
        text = f"{tables[model]} names {model!r}, and no prediction that was read is of that model."
        found = warning(text, f"Spell it as the updates do, such as {seen}.")
        yield found if predictions.whole else note(text, found.advice)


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
