"""Guess which path a setting should have, from the names and the values that messages hold."""

import re
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from typing import Any, Final, NamedTuple

from worker.check.paths import Places
from worker.core.decode import Unusable, values
from worker.core.decode.times import read_time
from worker.core.findings.words import quoted

_MAX_CLASSES: Final = 10
_YEAR_2000_MS: Final = 946_684_800_000
_USERS: Final = ("user", "userid", "uid", "customer", "account", "visitor", "device", "session")


class _Role(NamedTuple):
    """How a field of this kind is usually named, read, and what its values look like."""

    words: str
    read: Callable[[Any], Any]
    looks_right: Callable[[list[Any]], bool] = lambda _: False


def _are_probabilities(found: list[float]) -> bool:
    return all(0 <= number <= 1 for number in found) and any(number % 1 for number in found)


_ROLES: Final = {
    "id": _Role("id uuid key", values.read_id),
    "row": _Role("row index position", values.read_row),
    "predicted_class": _Role("class label prediction predicted", values.read_spelling),
    "score": _Role(
        "score scores proba prob probability probabilities prediction predictions p confidence",
        values.read_number,
        _are_probabilities,
    ),
    "label": _Role(
        "label y target outcome truth actual class is",
        values.read_spelling,
        lambda found: set(found) <= {"0", "1", "-1", "yes", "no"},
    ),
    "time": _Role("time timestamp ts at date", read_time, lambda found: min(found) > _YEAR_2000_MS),
    "weight": _Role("weight w", values.read_weight),
    "model": _Role("model version", values.read_name),
    "segments": _Role("", values.read_name),
    "user": _Role(" ".join(_USERS), values.read_id),
    "censored": _Role("decision action outcome", values.read_spelling),
}


def suggest_path(setting: str, current: str, places: Places, listed_in: Sequence[str] = ()) -> str:
    """Advice for a setting, such as "labels.id", whose path does not lead to what it needs.

    `listed_in` has all of the setting's paths, which advice for a list must keep.
    """
    kind = setting.split(".")[1]
    others = {path: found for path, found in places.items() if path not in (current, *listed_in)}
    merits = {path: _merit(kind, current, path, found) for path, found in others.items()}
    # Of equals the last comes first, as the second of two probabilities is the positive class's.
    best = sorted(merits, key=lambda path: merits[path])[::-1][:3]
    best = [path for path in best if merits[path] >= max(0.5, merits[best[0]] - 0.5)]
    if best and listed_in[1:] and kind != "censored":
        return f"Try {setting} = {quoted([best[0] if it == current else it for it in listed_in])}."
    if best:
        rest = f", or else {' or '.join(map(quoted, best[1:]))}" if best[1:] else ""
        return f"Try {setting} = {quoted(best[0])}{rest}."
    listed = ", ".join(map(quoted, list(places)[:12])) + (" and more" if len(places) > 12 else "")
    advice = f"Set {setting} to one of the paths that the records have: {listed}."
    if kind == "label":
        advice += " If every record means a positive, set labels.all_positive = true instead."
    return advice if places else ""


def user_path(places: Places, id_path: str | tuple[str, ...]) -> str | None:
    """A field with a name such as `user_id`, and with more values than a segment has."""
    for user in _USERS:
        for path, found in places.items():
            is_named = _words(path)[-2:] == [user, "id"] or _words(path)[-1:] == [user]
            if is_named and path != id_path and len(_spellings(found)) > _MAX_CLASSES:
                return path
    return None


def suggest_filter(table: str, good: Places, bad: Places) -> str:
    """Advice, if one field's values tell the usable records from the others."""
    for path, found in good.items():
        wanted, unwanted = _spellings(found), _spellings(bad.get(path, []))
        few = len(wanted) <= 3 and 0 < len(unwanted) <= _MAX_CLASSES and len(found) > len(wanted)
        if few and not wanted & unwanted and not any(isinstance(v, float) for v in found):
            names = sorted({values.read_name(value) for value in found})
            condition = f"{quoted(path)} = {quoted(names if names[1:] else names[0])}"
            return f"If those are another kind of record, set {table}.filter = {{ {condition} }}."
    return ""


def _merit(kind: str, current: str, path: str, found: list[Any]) -> float:
    role = _ROLES[kind]
    try:
        read = [role.read(value) for value in found]
    except Unusable:
        return 0
    distinct = len(set(read))
    if kind == "label" and distinct > _MAX_CLASSES:
        return 0
    if kind == "id" and len(read) > 10 and distinct < len(read) / 10:
        return 0
    words = _words(path)
    likeness = SequenceMatcher(None, "".join(_words(current)[-2:]), "".join(words[-2:])).ratio()
    return (
        (likeness if likeness > 0.7 else 0)
        + bool(set(words[-3:]) & set(role.words.split()))
        + role.looks_right(read)
        + (path.startswith(f"{current}[") or path.endswith(f".{current}"))
        - path.startswith("@") / 4  # a field of the value is the safer of two equals
        - ("before" in words)  # in a change event, the row as it no longer is
    )


def _words(path: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", path)]


def _spellings(found: list[Any]) -> set[str]:
    try:
        return {values.read_name(value).casefold() for value in found}
    except Unusable:
        return set()
