"""Which pooled windows would have too few pairs to be judged, once the topics have been read."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf, sqrt
from statistics import mode

from worker.check.remark import Remark, note, warnings
from worker.check.sample import Matches, Sample, Seen
from worker.config import Settings
from worker.core.findings.unjudged import (
    EFFECTIVE_HALF_LIVES,
    Contents,
    capacity,
    is_lasting,
    unjudged_windows,
)
from worker.core.windows.names import WindowName, limits_of

_Labelled = tuple[Seen, bool]  # a prediction, and whether it is positive


def findings(
    settings: Settings, predictions: Sample, labels: Sample, matches: Matches
) -> list[Remark]:
    """While every window is young and short of pairs, that is only worth a note."""
    by_window: defaultdict[WindowName, list[_Labelled]] = defaultdict(list)
    for model in matches.by_model if settings.alerts.watches_auc else ():
        for pair in _two_sided(settings, matches, model):
            for segment in None, *matches.routes[pair[0].record.route][1].items():
                by_window[WindowName(model, segment)].append(pair)
    if not by_window:
        return []
    times_ms = [seen.record.time_ms for pairs in by_window.values() for seen, _ in pairs]
    # The labels that were read are the newest, and the rest are taken to be like them.
    history = 1 if labels.whole else sum(map(len, labels.topic.held.values())) / labels.read
    span_ms = (max(times_ms) - min(times_ms)) * history
    partitions = max(len(predictions.topic.held), len(labels.topic.held))
    windows = [
        _foresee(settings, name, pairs, history, span_ms, partitions)
        for name, pairs in by_window.items()
    ]
    found = list(unjudged_windows(settings, windows))
    if all(it.needed and not is_lasting(settings, it) for it in windows):
        return [note(it.text, it.advice) for it in found]
    return warnings(*found)


def _two_sided(settings: Settings, matches: Matches, model: str) -> list[_Labelled]:
    """A mean of classes is judged once its commonest class can be."""
    pairs = matches.labelled(model, settings)
    if not (settings.predictions.classes and pairs):
        return pairs
    labels = [matches.labels[seen.id].record.label for seen, _ in pairs]
    commonest = mode(labels)
    return [(seen, it == commonest) for (seen, _), it in zip(pairs, labels, strict=True)]


def _foresee(
    settings: Settings,
    name: WindowName,
    pairs: Sequence[_Labelled],
    history: float,
    span_ms: float,
    partitions: int,
) -> Contents:
    """`pairs` were read of the last 1 / `history` of a stream that lasted `span_ms`."""
    limits = settings.window
    in_topics = history * sum(seen.offset_range.weight for seen, _ in pairs)
    total, span_ms = in_topics * settings.join.sample, max(1, span_ms)
    kept = min(1, capacity(limits, partitions) / total, (limits.duration or inf) / span_ms)
    counting = min(kept, EFFECTIVE_HALF_LIVES * (limits.half_life or inf) / span_ms)
    classes = [[seen.record.weight for seen, it in pairs if it == side] for side in (True, False)]
    rarer = min(sum(weights) ** 2 / (sum(it**2 for it in weights) or 1) for weights in classes)
    if counting * total > len(pairs):  # the window holds more than was read, so give it the doubt
        rarer += 2 * sqrt(rarer + 1)
    scale = total / len(pairs)
    positives, negatives = (len(weights) * scale * kept for weights in classes)
    contents = Contents(name, positives, negatives, span_ms * kept, kept < 1, partitions)
    expected, needed = round(rarer * scale * counting), limits_of(settings, name).pairs_needed
    return contents._replace(rarer=expected, needed=needed) if expected < needed else contents
