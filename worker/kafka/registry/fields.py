"""The fields that the config reads, which are the only ones whose values can spoil a record.

A format's reader puts a `BadValue` wherever Python cannot hold what the body says, such as a date
in the year 10000. `drop_bad_values` then refuses the body if a path leads to one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Final, NamedTuple

from worker.config import Settings
from worker.config.paths import Step, Where, parse_path
from worker.config.spelling import spelling_of
from worker.core.decode import Unusable
from worker.core.record import LABEL, PREDICTION

MAX_DECIMAL_BYTES: Final = 1024  # converting one takes quadratic time


class ReadField(NamedTuple):
    """A field that is read: the path `text`, which the config gives under the key `setting`."""

    setting: str
    text: str
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class BadValue:
    """A stand-in for a value that Python cannot hold."""

    description: str


def fields_by_subject(settings: Settings, side: int | None) -> dict[str, list[ReadField]]:
    """What is read of a side's values and keys, by `TOPIC-value` and `TOPIC-key`."""
    subjects: dict[str, list[ReadField]] = {}
    for each in (PREDICTION, LABEL) if side is None else (side,):
        name = "predictions" if each == PREDICTION else "labels"
        table = getattr(settings, name)
        parts: dict[str, list[ReadField]] = {"value": [], "key": []}
        for key, text in table.paths():
            part, steps = parse_path(text)
            if part in parts:
                parts[part].append(ReadField(f"{name}.{key}", text, steps))
        if table.transform:  # the paths name its fields, and not the schema's
            parts["value"] = [ReadField(f"{name}.transform", "@value", ())]
        for topic, part in product(table.topics, parts):
            subjects.setdefault(f"{topic}-{part}", []).extend(parts[part])
    return subjects


def text_or_bad_value(data: bytes) -> str | BadValue:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return BadValue("text that is not UTF-8")


def drop_bad_values(document: object, fields: Sequence[ReadField]) -> object:
    """The document with null for each bad value. Raises Unusable if one of `fields` has one."""
    for setting, text, steps in fields:
        found = _follow(document, steps)
        if found is None and isinstance(document, dict):
            found = document.get(text)  # as the decoder does, for flattened names
        if isinstance(found, BadValue):
            raise Unusable(f"has {found.description} in field {text!r}, which {setting} reads")
    return _without_bad_values(document)


def _follow(node: Any, steps: Sequence[Step]) -> object:
    """It stops at a plain value, since a path may go on into text that holds JSON.

    It does not go into a batch, where a bad value is left to spoil its own item, as a null.
    """
    for step in steps:
        if isinstance(node, dict):
            node = node.get(step)
        elif not isinstance(node, list):
            break
        elif isinstance(step, Where):
            node = next((item for item in node if _matches(item, step)), None)
        else:
            node = node[step] if isinstance(step, int) and -len(node) <= step < len(node) else None
    return node


def _matches(item: object, step: Where) -> bool:
    return isinstance(item, dict) and spelling_of(item.get(step.name)) == spelling_of(step.value)


def _without_bad_values(node: object) -> object:
    if isinstance(node, dict):
        return {name: _without_bad_values(item) for name, item in node.items()}
    if isinstance(node, list):
        return [_without_bad_values(item) for item in node]
    return None if isinstance(node, BadValue) else node
