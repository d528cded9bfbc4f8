# cython: auto_pickle=False
"""Turn what a user's function returns into the dicts, lists and plain values that paths follow."""

import dataclasses
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from enum import Enum
from typing import Any, Final, Self
from uuid import UUID

import cython
import numpy as np

MAX_DEPTH: Final = 200


class Written(float):
    """A number that keeps its cell's text, since `1.10` may be a version and `12e3` an ID."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = float.__new__(cls, text)
        number.text = text
        return number

    def __str__(self) -> str:
        return self.text


def plain(node: Any) -> Any:
    """A copy that shares no list or dict with the original. Raises RecursionError."""
    return _plain(node, MAX_DEPTH)


@cython.cfunc
def _plain(node: Any, room: cython.int) -> Any:
    if room < 0:  # compiled code has no limit of its own
        raise RecursionError(f"over {MAX_DEPTH} levels of nesting, or a value that holds itself")
    kind = type(node)
    if node is None or kind is str or kind is float or kind is int or kind is bool:
        return node
    if kind is dict:
        return {name: _plain(item, room - 1) for name, item in node.items()}
    if kind is list:
        return [_plain(item, room - 1) for item in node]
    if kind is Written:
        return node.text
    if isinstance(node, Enum):
        return _plain(node.value, room - 1)
    if isinstance(node, (np.ndarray, np.generic)):
        is_time = node.dtype.kind == "M"  # nanoseconds would become a bare number
        return _plain((node.astype("datetime64[us]") if is_time else node).tolist(), room - 1)
    if isinstance(node, (bytes, bytearray, memoryview)):
        return bytes(node)
    if isinstance(node, (str, int, float, Decimal, date, UUID)):
        return node
    members = _members(node)
    if members is not None:
        return _plain(members, room)
    return _plain(list(node), room) if isinstance(node, Sequence) else node


def _members(node: Any) -> dict[Any, Any] | None:
    if isinstance(node, Mapping):
        return dict(node)
    names = getattr(node, "_fields", None) or getattr(node, "__struct_fields__", None)
    if dataclasses.is_dataclass(node):
        names = [field.name for field in dataclasses.fields(node)]
    elif names is None and not isinstance(node, Sequence):
        names = [name for name in getattr(node, "__dict__", ()) if not name.startswith("_")]
    return {name: getattr(node, name) for name in names} if names else None
