"""The base class of every table in the config, and the kinds of value that tables share.

An environment variable is always text, so each kind can also be read from text.
"""

import json
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    """A table of the config: frozen, with no unknown keys, and errors that repeat no value."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Integer = Annotated[int, BeforeValidator(_refuse_boolean)]
Number = Annotated[float, BeforeValidator(_refuse_boolean)]


def as_list(value: object) -> object:
    """A list, given one, one written as text, or its only item."""
    value = _parse_collection(value)
    return value if isinstance(value, list | tuple) else [value]


def as_flat_table(value: object) -> dict[str, Any]:
    """Undo TOML's nesting of unquoted dotted keys: `{"a": {"b": 1}}` becomes `{"a.b": 1}`."""
    value = _parse_collection(value)
    if not isinstance(value, Mapping):
        raise ValueError('must be a table, such as { name = "value" }')
    flat: dict[str, Any] = {}
    for key, item in _leaves(value):
        if key in flat:
            raise ValueError(f"sets {key!r} twice")
        flat[key] = item
    return flat


def _leaves(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _parse_collection(value: object) -> object:
    if isinstance(value, str) and value.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {value}")["value"]
    return value
