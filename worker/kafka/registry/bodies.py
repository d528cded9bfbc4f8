"""Make the function that reads the bodies that carry a schema ID.

The decoder does not say whether a body is a key or a value. That matters only when their subjects
are in different contexts and both have this ID. A body is then read in both ways, and each path
gets its field from the schema of its own subject.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias
from uuid import UUID

from worker.core.decode import Unusable
from worker.core.decode.payload import parse_json
from worker.kafka.registry.avro import AvroReader
from worker.kafka.registry.client import FetchedSchema, SchemaSource
from worker.kafka.registry.fields import ReadField
from worker.kafka.registry.protobuf import ProtobufReader

Reader: TypeAlias = Callable[[bytes], object]
Fields: TypeAlias = Sequence[ReadField]


class BodyReaders:
    """A maker of readers, by schema ID. `subjects` has the fields that are read under each."""

    def __init__(self, source: SchemaSource, subjects: Mapping[str, Fields]) -> None:
        self._source = source
        self._subjects = subjects

    def build(self, schema_id: int | UUID) -> Reader:
        """Blocks. Raises UnknownSchema or RegistryUnavailable."""
        schemas = self._source.fetch(schema_id, self._subjects)
        meanings: list[tuple[FetchedSchema, list[ReadField]]] = []
        for subject, schema in schemas.items():
            fields = next((fields for known, fields in meanings if known == schema), None)
            if fields is None:
                meanings.append((schema, fields := []))
            fields += self._subjects.get(subject, ())
        readers = [(_make_reader(schema, fields), fields) for schema, fields in meanings]
        return readers[0][0] if len(readers) == 1 else partial(_read_either, schema_id, readers)


def _make_reader(schema: FetchedSchema, fields: Fields) -> Reader:
    if schema.kind == "JSON":
        return lambda body: parse_json(body, exact=True)
    if schema.kind == "PROTOBUF":
        return ProtobufReader(schema, fields).read
    return AvroReader(schema, fields).read


def _read_either(
    schema_id: int | UUID, readers: Sequence[tuple[Reader, Fields]], body: bytes
) -> object:
    fits: list[tuple[Any, Fields]] = []
    failures = []
    for reader, fields in readers:
        try:
            fits.append((reader(body), fields))
        except Exception as error:  # another schema's bytes make the libraries raise anything
            failures.append(error)
    if not fits:
        raise failures[0]
    fits = [fit for fit in fits if fit[1]] or fits[:1]
    if len(fits) == 1:
        return fits[0][0]
    chosen: dict[object, object] = {}
    for document, fields in fits:
        for _, _, steps in fields:
            is_field = bool(steps) and isinstance(document, dict)
            value = document.get(steps[0]) if is_field else None
            if not is_field or chosen.setdefault(steps[0], value) != value:
                raise Unusable(
                    f"fits two schemas that have the ID {schema_id} in different contexts: "
                    "keep a topic's key and value in one context, with its side's other topics"
                )
    return fits[0][0] | chosen
