# cython: auto_pickle=False
"""Caching readers for fields that have few values: labels, filters, models and segments.

Each value is read once and its meaning remembered. Only short plain values are kept, and only
so many, so a field that never repeats costs time but no memory.
"""

from typing import Any, Final

import cython
from cython.cimports.worker.core.decode.field import Field
from cython.cimports.worker.core.decode.parts import MessageParts

from worker.config.inputs import PredictionSettings
from worker.core.decode.values import read_name
from worker.core.record import MAX_NAME_BYTES, pack_route

_MAX_REMEMBERED: Final = 16_384
_NAMING: Final = ("predictions.model", "predictions.segments.")


class Choice:
    """A field that `reader` turns into yes or no, or into a class's label."""

    def __init__(self, field: Field, reader: Any) -> None:
        self.field = field
        self.reader = reader
        self.answers: dict[object, int] = {}

    def read(self, parts: MessageParts) -> cython.int:
        """Raises Unusable if the field is missing."""
        return self._answer(self.field.find_exact(parts))

    def holds(self, parts: MessageParts) -> cython.bint:
        """False if the field is missing."""
        found = self.field.find_exact(parts)
        return found is not None and self._answer(found) > 0

    def _answer(self, found: Any) -> cython.int:
        # As keys 1, 1.0 and True are one, which does no harm: they are one spelling too.
        if not (_is_short(found) or type(found) is bool or type(found) is float):
            return int(self.field.read(found, self.reader))
        answer = self.answers.get(found)
        if answer is None:
            answer = self.field.read(found, self.reader)
            if len(self.answers) >= _MAX_REMEMBERED:
                self.answers.clear()
            self.answers[found] = answer
        return answer


class RouteReader:
    """The reader of a prediction's model and segments. Any that it lacks is left out."""

    def __init__(self, predictions: PredictionSettings, fields: list[Field]) -> None:
        """`fields` has one for each of `predictions.paths()`."""
        self.fields = [it for it in fields if it.setting.startswith(_NAMING)]
        self.model_fields = len(predictions.model or ())
        self.default_model = predictions.default_model
        self.segment_names = list(predictions.segments)
        self.routes: dict[object, Any] = {}  # by the first field's value, then by the next one's
        self.remembered = 0

    def route(self, parts: MessageParts) -> bytes:
        field: Field
        known: Any = self.routes
        for field in self.fields:
            known = cython.cast(dict, known).get(_name_at(field, parts))
            if known is None:
                return self._learn(parts)
        return cython.cast(bytes, known)

    def _learn(self, parts: MessageParts) -> bytes:
        found = [_name_at(field, parts) for field in self.fields]
        route: bytes = self._pack(found)
        if self.remembered >= _MAX_REMEMBERED:
            self.routes, self.remembered = {}, 0
        known = self.routes
        for value in found[:-1]:
            known = known.setdefault(value, {})
        known[found[-1]] = route
        self.remembered += len(found)
        return route

    def _pack(self, found: list[Any]) -> bytes:
        names = [
            "" if value is None else field.read(value, read_name)
            for field, value in zip(self.fields, found, strict=True)
        ]
        model = self.default_model
        if self.model_fields:
            first = self.fields[0]
            first.read(names[0] or None, read_name)  # the name is needed, unlike what follows it
            model = ":".join(filter(None, names[: self.model_fields]))
            if len(model.encode()) > MAX_NAME_BYTES:
                raise first.refusal(
                    f"{first.setting}: the name is over {MAX_NAME_BYTES} bytes long"
                )
        segments = zip(self.segment_names, names[self.model_fields :], strict=True)
        return pack_route(model, {name: value for name, value in segments if value})


@cython.cfunc
def _name_at(field: Field, parts: MessageParts) -> object:
    """Something short that stands for the field's name, or None."""
    value = field.find_exact(parts)
    return value if value is None or _is_short(value) else field.read(value, read_name)


@cython.cfunc
def _is_short(value: Any) -> cython.bint:
    if type(value) is str or type(value) is bytes:
        return len(value) <= 256
    return type(value) is int
