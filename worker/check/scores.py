"""Each model's scores, and how well they rank the sample's labels."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Final

import numpy as np

from auc_engine import SlidingAUC, SlidingMulticlassAUC
from worker.check.remark import Remark, note, ok, warning, warnings
from worker.check.sample import Matches, Seen
from worker.config import Settings
from worker.core.decode.leaves import add_up_to_one
from worker.core.findings.censoring import missing_positives
from worker.core.findings.classes import misplaced_scores
from worker.core.findings.metrics import not_probabilities
from worker.core.findings.scores import (
    POINT_AT,
    ScoreRange,
    odd_scores,
    ranking_of,
    reversed_scores,
)
from worker.core.findings.words import count, of_model
from worker.core.record import FIRST_CLASS

_MAX_MODELS: Final = 10
_ENOUGH_OF_A_CLASS: Final = 20


def findings(settings: Settings, matches: Matches) -> Iterator[Remark]:
    models = sorted(matches.by_model, key=lambda model: (-len(matches.by_model[model]), model))
    for model in models[:_MAX_MODELS]:
        predictions = matches.by_model[model]
        yield from _probabilities(settings, model, predictions)
        if settings.predictions.classes:
            yield from _of_classes(settings, model, matches)
            continue
        window = _window(matches.labelled(model, settings))
        yield from _spread(model, predictions, window)
        yield from _ranking(settings, model, window)
        yield from warnings(missing_positives(model, [window]))
    if rest := models[_MAX_MODELS:]:
        yield note(f"Not looked at: {count(len(rest), 'model')} with fewer predictions.")


def _probabilities(settings: Settings, model: str, seen: Mapping[bytes, Seen]) -> list[Remark]:
    scores = np.array([_scores_of(it) for it in seen.values()])
    is_whole = not settings.predictions.classes or add_up_to_one(scores.mean(axis=0))
    fits = is_whole and 0 <= scores.min() <= scores.max() <= 1
    return [] if fits else warnings(not_probabilities(settings, model))


def _scores_of(seen: Seen) -> list[float]:
    record = seen.record
    return np.frombuffer(record.scores).tolist() if record.scores else [record.score]


def _of_classes(settings: Settings, model: str, matches: Matches) -> list[Remark]:
    names, pairs = (
        settings.predictions.class_names,
        [it for it, _ in matches.labelled(model, settings)],
    )
    if not pairs:
        return []
    window = SlidingMulticlassAUC(names, len(pairs))
    labels = [names[matches.labels[it.id].record.label - FIRST_CLASS] for it in pairs]
    window.update_many(labels, [*map(_scores_of, pairs)], [it.record.weight for it in pairs])
    aucs = {name: it.auc for name, it in window.classes.items() if it.auc is not None}
    found = warnings(misplaced_scores(settings, model, window.scored_pairs()))
    if found or not aucs:
        return found
    lowest = min(aucs, key=aucs.__getitem__)
    text = (
        f"{of_model(model)}The mean AUC of the sample's {count(len(window), 'pair')} is "
        f"{window.auc:.3f}. The lowest class is {lowest!r}, at {aucs[lowest]:.3f}."
    )
    return [ok(text)]


def _window(pairs: Sequence[tuple[Seen, bool]]) -> SlidingAUC:
    window = SlidingAUC(max(1, len(pairs)))
    if pairs:
        window.update_many(
            [positive for _, positive in pairs],
            [seen.record.score for seen, _ in pairs],
            [seen.record.weight for seen, _ in pairs],
        )
    return window


def _spread(model: str, predictions: Mapping[bytes, Seen], window: SlidingAUC) -> list[Remark]:
    scores, seen = [seen.record.score for seen in predictions.values()], ScoreRange()
    for score in scores:
        seen.add(score)
    text = (
        f"{of_model(model)}Scores run from {seen.low:.4g} to {seen.high:.4g}, "
        f"in {count(len(set(scores)), 'distinct value')}."
    )
    return warnings(odd_scores(model, seen, ranking_of([window]))) or [ok(text)]


def _ranking(settings: Settings, model: str, window: SlidingAUC) -> list[Remark]:
    """Before a config is first used, weaker signs are worth a word than in a running worker."""
    ranking, rarer = ranking_of([window]), min(window.positives, window.negatives)
    if ranking is None:
        return []
    auc = ranking.auc
    low, _ = window.confidence_interval(0.95) or (auc, auc)
    _, high = window.confidence_interval(0.99) or (auc, auc)
    looks_reversed = high < 0.5 if rarer >= _ENOUGH_OF_A_CLASS else auc == 0 and rarer > 1
    if found := reversed_scores(model, ranking._replace(variance=0) if looks_reversed else ranking):
        return warnings(found)
    text = f"{of_model(model)}The AUC of the sample's {count(len(window), 'pair')} is {auc:.3f}"
    if settings.join.on_timeout == "negative":
        text += ", with those not labelled so far as negatives"
    if rarer >= _ENOUGH_OF_A_CLASS:
        if low <= 0.5:
            return [warning(f"{text}: no better than chance.", POINT_AT)]
        if window.auc == 1:
            advice = "See that the score is not made from the label, or the label from the score."
            return [warning(f"{text}: a real model is rarely perfect.", advice)]
    return [ok(f"{text}.")]
