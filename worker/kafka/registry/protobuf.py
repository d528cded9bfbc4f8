"""Read a Protobuf body with the descriptor that wrote it, with no generated code.

A field that the wire leaves out because it holds its default reads as that default: a label of
0 or false is a label. One that is marked optional and unset is missing.
"""

import base64
from decimal import Decimal
from typing import Any

# Importing this puts the types that schemas may use without a reference into the default pool.
import confluent_kafka.schema_registry.protobuf  # noqa: F401
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from worker.core.decode import Unusable
from worker.kafka.registry.client import FetchedSchema


class ProtobufReader:
    def __init__(self, schema: FetchedSchema) -> None:
        self._pool = descriptor_pool.DescriptorPool()
        self._added: set[str] = set()
        for name, text in [*schema.references.items(), ("auc-worker-body.proto", schema.text)]:
            file = descriptor_pb2.FileDescriptorProto.FromString(
                base64.b64decode(text, validate=True)
            )
            file.name = name
            self._add(file)
        self._file = file
        self._classes: dict[tuple[int, ...], Any] = {}

    def read(self, body: bytes) -> object:
        indexes, start = _read_indexes(body)
        message_class = self._classes.get(indexes) or self._find_class(indexes)
        return _plain_message(message_class.FromString(body[start:]))

    def _add(self, file: Any) -> None:
        for name in file.dependency:
            if name not in self._added:
                known = descriptor_pool.Default().FindFileByName(name)
                self._add(descriptor_pb2.FileDescriptorProto.FromString(known.serialized_pb))
        self._pool.Add(file)
        self._added.add(file.name)

    def _find_class(self, indexes: tuple[int, ...]) -> Any:
        name, types = self._file.package, self._file.message_type
        for index in indexes:
            name, types = f"{name}.{types[index].name}", types[index].nested_type
        descriptor = self._pool.FindMessageTypeByName(name.removeprefix("."))
        self._classes[indexes] = message_factory.GetMessageClass(descriptor)
        return self._classes[indexes]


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


def _plain_message(message: Any) -> object:
    descriptor = message.DESCRIPTOR
    match descriptor.full_name:
        case "google.protobuf.Timestamp":
            return message.ToJsonString()
        case "google.protobuf.Struct" | "google.protobuf.Value" | "google.protobuf.ListValue":
            return json_format.MessageToDict(message)
        case "confluent.type.Decimal":
            return Decimal(f"{int.from_bytes(message.value, signed=True)}E{-message.scale}")
    if descriptor.file.name == "google/protobuf/wrappers.proto":
        return message.value
    return {
        field.name: _plain_field(field, getattr(message, field.name))
        for field in descriptor.fields
        if not field.has_presence or message.HasField(field.name)
    }


def _plain_field(field: Any, value: Any) -> object:
    if not field.is_repeated:
        return _plain_item(field, value)
    if field.message_type is None and field.enum_type is None:
        return list(value)
    if field.message_type is not None and field.message_type.GetOptions().map_entry:
        item_field = field.message_type.fields_by_name["value"]
        return {str(key): _plain_item(item_field, item) for key, item in value.items()}
    return [_plain_item(field, item) for item in value]


def _plain_item(field: Any, value: Any) -> object:
    if field.message_type is not None:
        return _plain_message(value)
    if field.enum_type is not None and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value
