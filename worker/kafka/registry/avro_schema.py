"""Rewrite a registry's Avro schema as one that fastavro accepts and that has the same encoding.

The registry's parser is Java's, which lets much pass that fastavro refuses. So only what decides
the bytes and the values is kept: no defaults, aliases or docs, and every type gets a new name.
"""

import json
import re
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, Final

import fastavro
from fastavro.read import LOGICAL_READERS

from worker.kafka.registry.client import FetchedSchema
from worker.kafka.registry.fields import MAX_DECIMAL_BYTES, BadValue, text_or_bad_value

_PRIMITIVES: Final = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_NAMED: Final = ("record", "error", "enum", "fixed")
_SYMBOL: Final = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")

_CONVERTED: Final = "auc-worker"


def _convert(data: Any, schema: Any, _: Any) -> Any:
    """A logical type of our own, whose values go through the function that its schema holds."""
    return schema["convert"](data)


for _type in (*_PRIMITIVES, "record", "enum", "fixed", "array"):
    LOGICAL_READERS[f"{_type}-{_CONVERTED}"] = _convert


class RewrittenSchema:
    """An Avro schema as fastavro takes it.

    `parsed` is a record whose one field, `body`, has the schema's type.

    If `tolerant`, which is slower, a value that cannot be converted reads as a BadValue instead of
    raising. `on_empty_item` is called for each item of an array whose items take no bytes.
    """

    def __init__(
        self, schema: FetchedSchema, tolerant: bool, on_empty_item: Callable[[object], None]
    ) -> None:
        self.is_recursive = False
        self._tolerant = tolerant
        self._on_empty_item = on_empty_item
        self._serials = count()
        self._definitions: dict[str, tuple[Any, str]] = {}  # each with the namespace around it
        self._new_names: dict[int, str] = {}  # by the identity of the definition
        self._unfinished: set[str] = set()
        self._empty = {"null"}  # the names of the types that take no bytes
        sources = [json.loads(text) for text in (*schema.references.values(), schema.text)]
        for source in sources:
            self._collect(source, "")
        # A record of one field has that field's bytes, and only a record carries named types along.
        self.parsed = fastavro.parse_schema(self._record(body=self._rewrite(sources[-1], "")))

    def _collect(self, schema: Any, namespace: str) -> None:
        if isinstance(schema, list):
            for branch in schema:
                self._collect(branch, namespace)
        elif isinstance(schema, dict):
            kind = schema["type"]
            if kind in _NAMED:
                name = _full_name(schema, namespace)
                self._definitions[name] = schema, namespace
                for field in schema.get("fields", ()) if kind in ("record", "error") else ():
                    self._collect(field["type"], name.rpartition(".")[0])
            elif kind in ("array", "map"):
                self._collect(schema["items" if kind == "array" else "values"], namespace)

    def _rewrite(self, schema: Any, namespace: str) -> Any:
        if isinstance(schema, list):
            return [self._rewrite(branch, namespace) for branch in schema]
        if isinstance(schema, str):
            if schema in _PRIMITIVES:
                return self._plain({"type": schema}, {})
            return self._named(*self._look_up(schema, namespace))
        kind = schema["type"]
        if kind in _PRIMITIVES:
            return self._plain({"type": kind}, schema)
        if kind in _NAMED:
            return self._named(schema, namespace)
        if kind == "array":
            items = self._rewrite(schema["items"], namespace)
            if self._is_empty(items):
                items = _converted(self._record(item=items), self._on_empty_item)
            return {"type": "array", "items": items}
        if kind == "map":
            values = self._rewrite(schema["values"], namespace)
            if not self._tolerant:
                return {"type": "map", "values": values}
            entry = self._record(key="bytes", value=values)  # fastavro would decode the keys
            return _converted({"type": "array", "items": entry}, _as_map)
        return self._rewrite(kind, namespace)

    def _look_up(self, name: str, namespace: str) -> tuple[Any, str]:
        """Like Java, try a short name in the namespace around it, and then in none."""
        near = None if "." in name else self._definitions.get(f"{namespace}.{name}")
        return near or self._definitions[name if "." in name else f".{name}"]

    def _named(self, schema: Any, namespace: str) -> Any:
        """A type's definition where it is first used, and its name after that."""
        if name := self._new_names.get(id(schema)):
            self.is_recursive |= name in self._unfinished
            return name
        name = self._new_names[id(schema)] = self._new_name()
        if schema["type"] == "enum":
            return _enum(name, schema["symbols"])
        if schema["type"] == "fixed":
            if schema["size"] == 0:
                self._empty.add(name)
            return self._plain({"type": "fixed", "name": name, "size": schema["size"]}, schema)
        self._unfinished.add(name)
        namespace = _full_name(schema, namespace).rpartition(".")[0]
        fields = [
            {"name": field["name"], "type": self._rewrite(field["type"], namespace)}
            for field in schema.get("fields", ())
        ]
        self._unfinished.remove(name)
        if all(self._is_empty(field["type"]) for field in fields):
            self._empty.add(name)
        return {"type": "record", "name": name, "fields": fields}

    def _plain(self, rewritten: dict[str, Any], schema: dict[str, Any]) -> Any:
        """A primitive or a fixed type, with the logical type that `schema` gives it."""
        kind, logical = rewritten["type"], schema.get("logicalType")
        reader = LOGICAL_READERS.get(f"{kind}-{logical}") if logical != _CONVERTED else None
        if self._tolerant and kind == "string":
            rewritten = {"type": "bytes"}
            if reader is None:
                return _converted(rewritten, text_or_bad_value)
        if reader is None:
            return rewritten if kind == "fixed" else kind
        if self._tolerant:
            return _converted(rewritten, partial(_logical_or_bad_value, reader, schema))
        if logical == "decimal":
            return _converted(rewritten, partial(_logical, reader, schema))
        return rewritten | {"logicalType": logical}

    def _record(self, **types: Any) -> dict[str, Any]:
        fields = [{"name": name, "type": kind} for name, kind in types.items()]
        return {"type": "record", "name": self._new_name(), "fields": fields}

    def _new_name(self) -> str:
        return f"T{next(self._serials)}"

    def _is_empty(self, rewritten: Any) -> bool:
        name = rewritten.get("name") if isinstance(rewritten, dict) else rewritten
        return isinstance(name, str) and name in self._empty


def _full_name(schema: dict[str, Any], namespace: str) -> str:
    """It always has a dot: that of a type with no namespace comes first."""
    name: str = schema["name"]
    own = schema.get("namespace", namespace) or ""
    return name if "." in name else f"{own}.{name}"


def _converted(schema: dict[str, Any], convert: Callable[[Any], object]) -> dict[str, Any]:
    return schema | {"logicalType": _CONVERTED, "convert": convert}


def _enum(name: str, symbols: list[str]) -> dict[str, Any]:
    schema = {"type": "enum", "name": name, "symbols": symbols}
    if all(map(_SYMBOL.fullmatch, symbols)):
        return schema
    meanings = {f"S{index}": symbol for index, symbol in enumerate(symbols)}
    return _converted(schema | {"symbols": list(meanings)}, meanings.__getitem__)


def _as_map(entries: list[dict[str, Any]]) -> dict[str, Any]:
    return {entry["key"].decode(errors="replace"): entry["value"] for entry in entries}


def _logical(reader: Any, schema: dict[str, Any], data: Any) -> object:
    if schema["logicalType"] == "decimal":
        precision, scale = schema.get("precision"), schema.get("scale", 0)
        if not (type(precision) is int and type(scale) is int and precision > 0 and scale >= 0):
            raise ValueError("no valid precision and scale")
        if len(data) > MAX_DECIMAL_BYTES:
            raise ValueError("too many digits")
    return reader(data, schema, None)


def _logical_or_bad_value(reader: Any, schema: dict[str, Any], data: Any) -> object:
    try:
        return _logical(reader, schema, data.decode() if schema["type"] == "string" else data)
    except Exception:  # each logical type has its own ways to fail
        return BadValue(f"an invalid or out-of-range {schema['logicalType']}")
