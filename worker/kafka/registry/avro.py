"""Read an Avro body with the schema that wrote it."""

import io
import struct
from collections.abc import Sequence
from typing import Any, Final

import fastavro
from fastavro import _read_py

from worker.core.decode import Unusable
from worker.kafka.registry.avro_schema import RewrittenSchema
from worker.kafka.registry.client import FetchedSchema
from worker.kafka.registry.fields import ReadField, drop_bad_values

_MAX_EMPTY_ITEMS: Final = 1000


class AvroReader:
    """A reader of the bodies that one Avro schema wrote."""

    def __init__(self, schema: FetchedSchema, fields: Sequence[ReadField]) -> None:
        self._fields = fields
        self._empty_items = 0  # in the body at hand
        strict = RewrittenSchema(schema, False, self._count_empty_item)
        self._strict = strict.parsed
        self._tolerant = RewrittenSchema(schema, True, self._count_empty_item).parsed
        # The compiled reader does not count its depth: deep data would overflow the C stack.
        self._read: Any = (_read_py if strict.is_recursive else fastavro).schemaless_reader

    def read(self, body: bytes) -> object:
        try:
            return self._read_with(self._strict, body)
        except (ValueError, ArithmeticError, struct.error):  # a value, rather than the layout
            return drop_bad_values(self._read_with(self._tolerant, body), self._fields)

    def _read_with(self, schema: Any, body: bytes) -> object:
        stream, self._empty_items = io.BytesIO(body), 0
        document = self._read(stream, schema)["body"]
        if stream.tell() != len(body):
            raise Unusable("goes on past the end of its Avro schema")
        return document

    def _count_empty_item(self, _: object) -> None:
        """A few bytes can claim 2**63 of them, and reading those would never end."""
        self._empty_items += 1
        if self._empty_items > _MAX_EMPTY_ITEMS:
            raise Unusable(f"has over {_MAX_EMPTY_ITEMS:,} array items that can only be empty")
