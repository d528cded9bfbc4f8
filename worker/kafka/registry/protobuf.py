"""Read a Protobuf body with the descriptor that wrote it, with no generated code."""

import base64
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cached_property
from typing import Any, Final

# Importing this puts the types that schemas may use without a reference into the default pool.
import confluent_kafka.schema_registry.protobuf  # noqa: F401
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_encoding
from google.protobuf.message import DecodeError

from worker.core.decode import RegistryUnavailable, Unusable
from worker.kafka.registry.client import FetchedSchema, UnreadableSchema
from worker.kafka.registry.fields import ReadField, drop_bad_values
from worker.kafka.registry.protobuf_source import parse_proto
from worker.kafka.registry.protobuf_values import Conversion
from worker.logs import one_line

_MAX_REASON: Final = 200


class ProtobufReader:
    """A reader of the bodies that one Protobuf schema wrote."""

    def __init__(self, schema: FetchedSchema, fields: Sequence[ReadField]) -> None:
        self._fields = fields
        self._types = _types_of(schema)

    def read(self, body: bytes) -> object:
        indexes, start = _read_indexes(body)
        message_class = self._types.find(indexes)
        try:
            message, text_as_bytes = message_class.FromString(body[start:]), False
        except DecodeError:  # one string that is not UTF-8 is enough
            message, text_as_bytes = self._raw_types.find(indexes).FromString(body[start:]), True
        conversion = Conversion(text_as_bytes)
        document = conversion.message(message_class.DESCRIPTOR, message)
        return drop_bad_values(document, self._fields) if conversion.has_bad_values else document

    @cached_property
    def _raw_types(self) -> "_MessageTypes":
        return _MessageTypes(self._types.files, text_as_bytes=True)


def _types_of(schema: FetchedSchema) -> "_MessageTypes":
    """From the registry's descriptors if they work, and otherwise from the .proto files.

    Karapace's do not for a map or an optional field. Some registries send the text in their place.
    """

    def build(files: Iterable[Any]) -> _MessageTypes:
        names = [*schema.references, "auc-worker-body.proto"]
        return _MessageTypes(dict(zip(names, files, strict=True)), text_as_bytes=False)

    with suppress(DecodeError, KeyError, TypeError, ValueError):
        texts = [*schema.references.values(), schema.text]
        serialized = (base64.b64decode(text, validate=True) for text in texts)
        return build(map(descriptor_pb2.FileDescriptorProto.FromString, serialized))
    try:
        return build(map(parse_proto, schema.sources))
    except (KeyError, TypeError, ValueError) as error:  # the pool's KeyError is for an import
        why = one_line(str(error.args[0])[:_MAX_REASON])
    if schema.failure:  # which may pass
        raise RegistryUnavailable(
            f"the Schema Registry {schema.failure} when asked for a descriptor, and the schema's "
            f"text cannot be read ({why})"
        )
    raise UnreadableSchema(why)


class _MessageTypes:
    """The classes of a schema's messages, from its `files` by name. Its own is the last."""

    def __init__(self, files: dict[str, Any], text_as_bytes: bool) -> None:
        self.files = files
        self._text_as_bytes = text_as_bytes
        self._pool = descriptor_pool.DescriptorPool()
        self._added: set[str] = set()
        for name, given in files.items():
            file = deepcopy(given)
            file.name = name
            self._add(file)
        self._file = file
        self._classes: dict[tuple[int, ...], Any] = {}

    def find(self, indexes: tuple[int, ...]) -> Any:
        if indexes not in self._classes:
            name, types = self._file.package, self._file.message_type
            for index in indexes:
                name, types = f"{name}.{types[index].name}", types[index].nested_type
            descriptor = self._pool.FindMessageTypeByName(name.removeprefix("."))
            self._classes[indexes] = message_factory.GetMessageClass(descriptor)
        return self._classes[indexes]

    def _add(self, file: Any) -> None:
        for name in file.dependency:
            if name not in self._added:
                known = descriptor_pool.Default().FindFileByName(name)
                self._add(descriptor_pb2.FileDescriptorProto.FromString(known.serialized_pb))
        if self._text_as_bytes:
            _retype_text(file.message_type)
        self._pool.Add(file)
        self._added.add(file.name)


def _retype_text(message_types: Any) -> None:
    """Strings become bytes. No map has such keys, so maps become lists of their entries."""
    for message_type in message_types:
        message_type.options.ClearField("map_entry")
        for field in message_type.field:
            if field.type == field.TYPE_STRING:
                field.type = field.TYPE_BYTES
                if field.default_value:
                    field.default_value = text_encoding.CEscape(field.default_value.encode(), False)
        _retype_text(message_type.nested_type)


def _read_indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """The path to the message's type in its file, and where the message starts."""
    if body[0] == 0:
        return (0,), 1
    numbers: list[int] = []  # a count, then that many indexes, as zigzag varints
    number = shift = 0
    for position, byte in enumerate(body[:100]):
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            if number & 1:
                break
            numbers.append(number >> 1)
            number = shift = 0
            if len(numbers) > numbers[0]:
                return tuple(numbers[1:]), position + 1
    raise Unusable("does not say which Protobuf message type it holds")
