"""Read an Avro body with the schema that wrote it."""

import io
import json
from collections.abc import Iterator
from typing import Any

import fastavro
from fastavro import _read_py

from worker.core.decode import Unusable
from worker.kafka.registry.client import FetchedSchema


class AvroReader:
    def __init__(self, schema: FetchedSchema) -> None:
        named: dict[str, Any] = {}
        for text in schema.references.values():
            fastavro.parse_schema(json.loads(text), named)
        # A record of one field has that field's bytes, and only a record carries named types along.
        body = {"name": "body", "type": json.loads(schema.text)}
        self._schema = fastavro.parse_schema(
            {"type": "record", "name": "AucWorkerBody", "fields": [body]}, named
        )
        recursive = False
        for name, definition in named.items():
            for part in _parts(definition, named, set()):
                recursive |= part == name
                if isinstance(part, dict) and _takes_no_bytes(part.get("items"), named):
                    # A few bytes could then claim 2**63 items, and reading them would never end.
                    raise Unusable("has a schema with an array whose items can only be empty")
        # The compiled reader does not count its depth: deep data would overflow the C stack.
        self._read: Any = (_read_py if recursive else fastavro).schemaless_reader

    def read(self, body: bytes) -> object:
        stream = io.BytesIO(body)
        document = self._read(stream, self._schema)["body"]
        if stream.tell() != len(body):
            raise Unusable("goes on past the end of its Avro schema")
        return document


def _parts(schema: Any, named: dict[str, Any], seen: set[str]) -> Iterator[Any]:
    """Every type that this one holds, at any depth. Names are given, then followed once."""
    if isinstance(schema, str):
        inner = [named[schema]] if schema in named and schema not in seen else []
        seen.add(schema)
    elif isinstance(schema, list):
        inner = schema
    else:
        inner = [field["type"] for field in schema.get("fields", ())]
        inner += [schema[key] for key in ("items", "values") if key in schema]
    for part in inner:
        yield part
        yield from _parts(part, named, seen)


def _takes_no_bytes(schema: Any, named: dict[str, Any]) -> bool:
    if isinstance(schema, str):
        schema = named.get(schema, {"type": schema})
    if not isinstance(schema, dict):
        return False
    if "fields" in schema:
        return all(_takes_no_bytes(field["type"], named) for field in schema["fields"])
    return bool(schema["type"] == "null" or schema.get("size") == 0)
