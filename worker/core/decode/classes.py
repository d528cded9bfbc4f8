# cython: auto_pickle=False
"""With `predictions.classes`: read a prediction's score for each class, and a label's class."""

from collections.abc import Sequence
from typing import Any, Final

import cython
from cython.cimports.cpython.bytes import PyBytes_FromStringAndSize
from cython.cimports.libc.math import isfinite
from cython.cimports.worker.core.classes import FIRST_CLASS, ClassScores
from cython.cimports.worker.core.decode.field import Field
from cython.cimports.worker.core.decode.parts import MessageParts
from cython.cimports.worker.core.decode.steps import items_of, opened

from worker.config.paths import Each
from worker.config.spelling import spelling_of
from worker.core.decode.errors import Unusable, shown
from worker.core.decode.values import read_number, read_spelling

_UNKNOWN: Final = "which is not in predictions.classes"


class ClassNames:
    """The classes, by any spelling of their names."""

    def __init__(self, names: Sequence[str]) -> None:
        self.numbers = {spelling_of(name): number for number, name in enumerate(names)}

    def read_label(self, value: Any) -> int:
        number = self.numbers.get(read_spelling(value))
        if number is None:
            raise Unusable(f"is {shown(value)}, {_UNKNOWN}")
        return int(FIRST_CLASS + number)


class ScoresReader:
    """The reader of a list in the classes' order, a map by class, or a field for each class."""

    def __init__(self, fields: list[Field], names: list[str]) -> None:
        self.fields, self.names, self.classes = fields, names, ClassNames(names)
        self.places: dict[object, int] = {name: number for number, name in enumerate(names)}

    def read(self, parts: MessageParts) -> bytes:
        """As doubles. Raises Unusable."""
        scores = cython.declare(ClassScores)
        width: cython.Py_ssize_t = len(self.names)
        field: Field = self.fields[0]
        listed: list[Any] | None = None
        if len(self.fields) == 1:
            found = field.find(parts)
            is_usual: cython.bint = type(found) is list and len(found) == width
            listed = found if is_usual else field.read(found, self._listed)
        at: cython.Py_ssize_t
        for at in range(width):
            if listed is None:
                field = self.fields[at]
            found = field.find(parts) if listed is None else listed[at]
            if type(found) is float and isfinite(found):
                scores[at] = found
            elif listed is None:
                scores[at] = field.read(found, read_number)
            else:
                scores[at] = field.read((self.names[at], found), _read_item)
        packed: bytes = PyBytes_FromStringAndSize(cython.cast(cython.p_char, scores), 8 * width)
        return packed

    def _listed(self, found: Any) -> list[Any]:
        held = opened(found, False)
        listed = items_of(held, Each()) if isinstance(held, list | dict) else None
        if isinstance(held, dict) and listed is None:
            return self._in_order(held)
        if listed is None:
            raise Unusable(f"is {shown(found)}, but predictions.classes needs a list or a map")
        if len(listed) != len(self.names):
            raise Unusable(
                f"is a list of {len(listed):,}, but predictions.classes has {len(self.names)}"
            )
        return list(listed)

    def _in_order(self, by_name: dict[Any, Any]) -> list[Any]:
        listed: list[Any] = [None] * len(self.names)
        for name, score in by_name.items():
            number = self.places.get(name)
            if number is None:
                number = self.classes.numbers.get(read_spelling(name))
            if number is None:
                raise Unusable(f"has a score for {shown(name)}, {_UNKNOWN}")
            if listed[number] is not None:
                raise Unusable(f"has two scores for {shown(self.names[number])}")
            listed[number] = score
        return listed


def _read_item(item: tuple[str, Any]) -> float:
    name, score = item
    if score is None:
        raise Unusable(f"has no score for {shown(name)}")
    if isinstance(score, dict):
        raise Unusable(
            "is a list of objects: give predictions.score a path for each class, "
            f"each with a step such as [label={name}]"
        )
    try:
        return read_number(score)
    except Unusable as problem:
        raise Unusable(f"has a score for {shown(name)} that {problem}") from None
