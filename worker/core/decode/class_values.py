"""A label or a predicted class that has more values than the two classes that it is read as."""

from collections.abc import Iterable, Mapping
from typing import Final

from worker.config import Settings
from worker.config.spelling import spelling_of
from worker.core.decode.errors import shown
from worker.core.decode.values import MAX_SEEN
from worker.core.findings.finding import Finding
from worker.core.findings.words import quoted

_MAX_NAMED: Final = 8
# These only shape a remedy. The finding comes whatever the values are.
_UNKNOWN: Final = {"pending", "unknown", "null", "none", "nil", "nan", "na", "n/a", "\\n", "?", "-"}


def unlisted_labels(settings: Settings, seen: Mapping[str, str]) -> Finding | None:
    """`seen` has the values of usable labels, by spelling."""
    table = settings.labels
    listed = {spelling_of(it) for it in (*(table.positive or ()), *(table.negative or ()))}
    others = {spelling: value for spelling, value in seen.items() if spelling not in listed}
    has_one_list = bool(table.positive) != bool(table.negative)
    if not has_one_list or others.keys() <= {"0", "1", "-1"}:
        found = _zero_and_minus_one(settings, seen, listed)
        if found or not has_one_list:
            return found
    if len(others) < 2 or len(others) == len(seen) < MAX_SEEN:  # or there is no AUC yet
        return None
    given, other = ("positive", "negative") if table.positive else ("negative", "positive")
    known = [value for spelling, value in others.items() if spelling not in _UNKNOWN]
    advice = (
        f"List both classes, as in labels.{given} = {quoted(getattr(table, given))} and "
        f"labels.{other} = {quoted(known or [*others.values()])}. Leave out any value that means "
        "unknown: a label in neither list is a dead letter, and makes no pair."
    )
    if len(seen) >= MAX_SEEN:
        advice = (
            "They are too many to list in labels.positive and labels.negative. See that "
            "labels.label is right, or make two values of them in a labels.transform."
        )
    return Finding(
        "unlisted_labels",
        f"labels.{other}",
        f"Only labels.{given} is set, so all these count as {other}s: {_some(others.values())}. "
        "If one means that the outcome is not known, the AUC is wrong.",
        advice,
    )


def _zero_and_minus_one(
    settings: Settings, seen: Mapping[str, str], all_listed: set[str | None]
) -> Finding | None:
    both, negative = {"0", "-1"}, settings.labels.negative
    listed = both & all_listed
    if not both <= seen.keys() or listed == both or (listed and "1" not in seen):
        return None
    fate = f"both count as {'positives' if negative else 'negatives'}"
    if listed:
        fate = f"{min(both - listed)} counts as a {'positive' if negative else 'negative'}"
    return Finding(
        "zero_and_minus_one",
        "labels.negative",
        f"Both 0 and -1 occur as labels, and {fate}. One of them often means unknown.",
        "List the classes in full, as in labels.positive = [1] and labels.negative = [0], or "
        "labels.negative = [0, -1] if both are negatives.",
    )


def many_winners(settings: Settings, seen: Mapping[str, str]) -> Finding | None:
    """`seen` has the values of `predictions.predicted_class`, by spelling."""
    table, predictions = settings.labels, settings.predictions
    if len(seen) <= 2 or not (table.positive or table.negative):
        return None
    listed = table.positive or ()
    name = seen.get(spelling_of(listed[0]) or "", str(listed[0])) if len(listed) == 1 else ""
    is_like_example = (predictions.score, predictions.predicted_class) == (
        "scores[0]",
        "classes[0]",
    )
    how = (
        "Point predictions.score at the positive class's own score, if need be through a "
        "predictions.transform like by_class in docs/examples/transforms.py"
    )
    if is_like_example and name.isidentifier() and not predictions.transform:
        how = (
            "Put docs/examples/transforms.py beside the config, set predictions.transform = "
            f'"transforms:by_class" and predictions.score = {quoted(f"scores.{name}")}'
        )
    return Finding(
        "many_predicted_classes",
        "predictions.predicted_class",
        f"predictions.predicted_class has more than two values: {_some(seen.values())}. When "
        "another class wins, 1 less its score is not the positive class's, so the AUC is wrong.",
        f"{how}, and remove predictions.predicted_class. To watch every class, see "
        "predictions.classes in docs/classes.md.",
    )


def _some(values: Iterable[str]) -> str:
    named = [*map(shown, values)]
    rest = f" and {len(named) - _MAX_NAMED:,} more" if named[_MAX_NAMED:] else ""
    return ", ".join(named[:_MAX_NAMED]) + rest
