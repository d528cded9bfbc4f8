"""Scores that look wrong: constant, rounded to classes, reversed, or too good."""

from collections.abc import Iterator, Mapping
from typing import Final

from auc_engine import SlidingAUC
from worker.check.finding import Finding, count, note, ok, warning
from worker.check.sample import Matches, Seen
from worker.config import Settings

_MAX_MODELS: Final = 10
_ENOUGH_SCORES: Final = 20
_POINT_AT: Final = "Point predictions.score at the probability of the positive class."


def findings(settings: Settings, matches: Matches) -> Iterator[Finding]:
    models = sorted(matches.by_model, key=lambda model: (-len(matches.by_model[model]), model))
    for model in models[:_MAX_MODELS]:
        predictions = matches.by_model[model]
        prefix = f"Model {model!r}: " if settings.predictions.model else ""
        for finding in _spread(predictions), _ranking(settings, predictions, matches):
            if finding is not None:
                yield finding._replace(text=prefix + finding.text)
    if rest := models[_MAX_MODELS:]:
        yield note(f"Not looked at: {count(len(rest), 'model')} with fewer predictions.")


def _spread(predictions: Mapping[bytes, Seen]) -> Finding:
    scores = {seen.record.score for seen in predictions.values()}
    low, high = min(scores), max(scores)
    if len(predictions) >= _ENOUGH_SCORES:
        if len(scores) == 1:
            return warning(f"Every score is {low:g}, which makes the AUC 0.5.", _POINT_AT)
        if len(scores) == 2:
            text = f"Every score is {low:g} or {high:g}: these look like predicted classes."
            return warning(text, _POINT_AT)
        if 0.5 <= low < 0.55 and 0.9 < high <= 1:
            text = "Scores start at 0.5: they look like the confidence in whichever class won."
            return warning(text, _POINT_AT)
    return ok(
        f"Scores run from {low:.4g} to {high:.4g}, in {count(len(scores), 'distinct value')}."
    )


def _ranking(
    settings: Settings, predictions: Mapping[bytes, Seen], matches: Matches
) -> Finding | None:
    unlabelled_count = settings.join.on_timeout == "negative"
    records = [seen.record for seen in predictions.values()]
    if unlabelled_count:
        records = [record for record in records if record.time_ms >= matches.labels_known_from_ms]
    else:
        records = [record for record in records if record.event_id in matches.labels]
    if not records:
        return None
    labels = [matches.labels.get(record.event_id) for record in records]
    window = SlidingAUC(len(records))
    window.update_many(
        [label is not None and label.record.positive for label in labels],
        [record.score for record in records],
        [record.weight for record in records],
    )
    auc = window.auc
    if auc is None:
        return None
    low, high = window.confidence_interval(0.99) or (auc, auc)
    text = f"The AUC of the sample's {count(len(window), 'pair')} is {auc:.3f}"
    if unlabelled_count:
        text += ", with those not labelled so far as negatives"
    if high < 0.5:
        return warning(
            f"{text}: worse than chance, so the positive class may be reversed.",
            "A larger score must mean positive. See that predictions.score is the positive "
            "class's, and that labels.positive names that class.",
        )
    if min(window.positives, window.negatives) >= _ENOUGH_SCORES:
        if low <= 0.5:
            return warning(f"{text}: no better than chance.", _POINT_AT)
        if auc == 1:
            advice = "See that the score is not made from the label, or the label from the score."
            return warning(f"{text}: a real model is rarely perfect.", advice)
    return ok(f"{text}.")
