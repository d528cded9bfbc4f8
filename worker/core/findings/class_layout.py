"""Recognise records that have a score for each of several classes, and give the config for them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, Final, NamedTuple

import numpy as np

from auc_engine.metrics.classes import ScoredPairs
from worker.config import Settings
from worker.config.inputs import MAX_CLASSES
from worker.config.paths import Each, Step, Where, format_path
from worker.core.decode import Unusable
from worker.core.decode.field import Field
from worker.core.decode.leaves import Walk, add_up_to_one, entered, namings
from worker.core.decode.parts import MessageParts
from worker.core.decode.projection import Steps
from worker.core.decode.values import read_name, read_number, read_spelling
from worker.core.findings.classes import best_order, lifts_of
from worker.core.findings.finding import Finding
from worker.core.findings.words import quoted

_Leaves = dict[Steps, Any]
_MAX_DEPTH: Final = 6
_MAX_LEAVES: Final = 2000
_MAX_LABEL_FIELDS: Final = 20
_ENOUGH: Final = 30  # pairs, to tell by their labels which scores are whose
_NO_LABEL: Final = None, "null", "NaN"
_ONE_CLASS_KEYS: Final = {
    "predictions": ("predicted_class", "threshold"),
    "labels": ("positive", "negative"),
}


class _Layout(NamedTuple):
    """Where the classes' scores may be. The names are None for a list."""

    score: str | list[str]
    places: list[Steps]
    names: list[str] | None


def several_classes(
    settings: Settings, predictions: Mapping[Any, Any], labels: Mapping[Any, Any]
) -> Finding | None:
    """Each side has the values of some of its records, by their IDs."""
    if settings.predictions.classes:
        return None
    leaves = [_leaves(it) for it in predictions.values()]
    in_order = [
        *map(labels.get, predictions),
        *(labels[it] for it in labels if it not in predictions),
    ]
    found = []
    for path, values in _label_fields(settings, in_order) if leaves else ():
        names = _names_in(values)
        for layout in _layouts(leaves[0], names) if 3 <= len(names) <= MAX_CLASSES else ():
            if judged := _judge(layout, leaves, values, names):
                found.append((*judged, layout.score, path))
    if not found:
        return None
    _, classes, is_ordered, score, path = max(found, key=lambda it: it[0])
    keys = {"predictions.classes": classes, "predictions.score": score}
    keys |= {"labels.label": path} if path != settings.labels.label else {}
    advice = f"Set {' and '.join(f'{key} = {quoted(value)}' for key, value in keys.items())}"
    if unwanted := [
        f"{table}.{key}"
        for table, own in _ONE_CLASS_KEYS.items()
        for key in own
        if getattr(getattr(settings, table), key) is not None
    ]:
        advice += f", and remove {' and '.join(unwanted)}"
    advice += "." if is_ordered else ". See that they are in the order of the scores."
    text = f"The records have a score for each of {len(classes)} classes, which can all be watched."
    return Finding("several_classes", "predictions.classes", text, advice)


def _label_fields(settings: Settings, documents: Sequence[Any]) -> list[tuple[str, list[Any]]]:
    """What each has at `labels.label`. If none has anything there, at each path that might do."""
    field, parts = Field("", settings.labels.label), MessageParts(None)
    own: list[Any] = []
    for document in documents:
        parts.open_row(document or {})
        own.append(None)
        with suppress(Unusable):
            own[-1] = field.find(parts)
    if any(it is not None for it in own):
        return [(settings.labels.label, own)]
    leaves = [_leaves(it) for it in documents]
    places = [it for it in max(leaves, key=len, default={}) if it]
    each = [(format_path("value", place), [it.get(place) for it in leaves]) for place in places]
    return [it for it in each if len(_names_in(it[1])) <= MAX_CLASSES][:_MAX_LABEL_FIELDS]


def _leaves(document: Any) -> _Leaves:
    return dict(islice(Walk(_MAX_DEPTH, _classes_or_row).leaves(document), _MAX_LEAVES))


def _classes_or_row(items: list[Any]) -> Iterable[tuple[Step, Any]]:
    """Plain values, or items as in [{"label": "spam", "score": 0.9}]. Else a batch's first row."""
    if not isinstance(entered(items[0]), dict | list):
        return enumerate(items[: MAX_CLASSES + 1])
    for field, names in namings(items).items():
        if all(isinstance(it, str) for it in names) and all(len(it) == 2 for it in items):
            return [(Where(field, it[field]), it) for it in items[: MAX_CLASSES + 1]]
    return [(Each(), items[0])]


def _names_in(labels: Sequence[Any]) -> dict[str | None, str]:
    """By spelling."""
    with suppress(Unusable):
        return {
            read_spelling(it): name
            for it in labels
            if it not in _NO_LABEL and (name := read_name(it).strip())
        }
    return {}


def _layouts(leaves: _Leaves, names: Mapping[str | None, str]) -> Iterator[_Layout]:
    """Each set of numbers whose paths differ in one step, or in one word of a field's name."""
    families: dict[tuple[Any, ...], dict[Any, Steps]] = {}
    for steps in (steps for steps, value in leaves.items() if steps and _number(value) is not None):
        *parent, last = steps
        if isinstance(where := steps[max(0, len(steps) - 2)], Where):
            families.setdefault((*steps[:-2], Where, last), {})[where.value] = steps
        elif isinstance(last, int):
            families.setdefault((*parent, int), {})[last] = steps
        elif isinstance(last, str):
            for cut in 0, *(it.end() for it in re.finditer(r"[_.\s]", last)):
                families.setdefault((*parent, last[:cut]), {})[last[cut:]] = steps
    for (*parent, kind), members in families.items():
        is_whole = bool(parent) and kind in (int, "") and len(members) <= MAX_CLASSES
        if kind == "" and not parent:  # among a row's other columns
            members = {k: v for k, v in members.items() if read_spelling(k) in names}
        places = list(members.values())
        paths = [format_path("value", it) for it in places]
        if 3 <= len(places) <= MAX_CLASSES:
            score = format_path("value", tuple(parent)) if is_whole else paths
            yield _Layout(score, places, None if kind is int else list(members))


def _judge(
    layout: _Layout,
    leaves: Sequence[_Leaves],
    labels: Sequence[Any],
    seen: Mapping[str | None, str],
) -> tuple[float, list[Any], bool] | None:
    """If it fits: how clearly, the classes, and whether their order is known."""
    width = len(layout.places)
    classes: list[Any] = layout.names or list(range(width))
    is_ordered = seen.keys() <= set(map(read_spelling, classes))
    if not is_ordered:
        if layout.names or len(seen) != width:
            return None
        classes = sorted(seen.values())
    numbers = {read_spelling(name): number for number, name in enumerate(classes)}
    scores = np.array([[_number(row.get(it)) for it in layout.places] for row in leaves], float)
    is_whole = np.isfinite(scores).all(axis=1) & (np.abs(scores) < 1e100).all(axis=1)
    own = np.array([numbers.get(read_spelling(it), -1) for it in labels[: len(leaves)]])
    pairs = ScoredPairs(own[is_whole & (own >= 0)], scores[is_whole & (own >= 0)], np.ones(0))
    if is_whole.mean() < 0.9 or (np.diff(scores[is_whole]) <= 0).all():
        return None
    if len(pairs.labels) < _ENOUGH:
        is_likely = layout.names or add_up_to_one(*scores[is_whole])
        return (0, classes, is_ordered) if is_likely else None
    lifts = lifts_of(pairs)
    order = list(range(width)) if is_ordered else best_order(lifts)
    clarity = lifts[order, range(width)].sum() / width**0.5
    is_its_own_choice = (np.array(order)[pairs.scores.argmax(axis=1)] == pairs.labels).all()
    if clarity < (3 if is_ordered else 3 + width**0.5):
        return None
    return 1 if is_its_own_choice else clarity, [classes[it] for it in order], True


def _number(value: Any) -> float | None:
    with suppress(Unusable):
        return read_number(value)
    return None
