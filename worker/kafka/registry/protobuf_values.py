"""Turn a parsed Protobuf message into dicts, lists and plain values.

A field that the wire leaves out because it holds its default reads as that default: a label of
0 or false is a label. One that is marked optional and unset is missing.
"""

import math
from decimal import Decimal
from typing import Any, Final

from worker.kafka.registry.fields import MAX_DECIMAL_BYTES, BadValue, text_or_bad_value

_MAX_SCALE: Final = 4000


class Conversion:
    """One body's conversion. With `text_as_bytes` it has bytes for strings, and lists for maps."""

    def __init__(self, text_as_bytes: bool) -> None:
        self.has_bad_values = text_as_bytes
        self._text_as_bytes = text_as_bytes

    def message(self, descriptor: Any, message: Any) -> object:
        match descriptor.full_name:
            case "google.protobuf.Timestamp":
                return self._timestamp(message)
            case "google.protobuf.Value":
                return self._json_value(descriptor, message)
            case "google.protobuf.Struct" | "google.protobuf.ListValue":
                return self._field(descriptor.fields[0], message)
            case "confluent.type.Decimal":
                return self._decimal(message)
        if descriptor.file.name == "google/protobuf/wrappers.proto":
            return self._field(descriptor.fields[0], message)
        return {
            field.name: self._field(field, message)
            for field in descriptor.fields
            if not field.has_presence or message.HasField(field.name)
        }

    def _field(self, field: Any, message: Any) -> object:
        value = getattr(message, field.name)
        if not field.is_repeated:
            return self._item(field, value)
        if field.message_type is None and field.enum_type is None and not self._text_as_bytes:
            return list(value)
        if field.message_type is not None and field.message_type.GetOptions().map_entry:
            item_field = field.message_type.fields_by_name["value"]
            pairs = map(_entry, value) if self._text_as_bytes else value.items()
            return {str(key): self._item(item_field, item) for key, item in pairs}
        return [self._item(field, item) for item in value]

    def _item(self, field: Any, value: Any) -> object:
        if field.message_type is not None:
            return self.message(field.message_type, value)
        if field.enum_type is not None and value in field.enum_type.values_by_number:
            return field.enum_type.values_by_number[value].name
        if self._text_as_bytes and field.type == field.TYPE_STRING:
            return text_or_bad_value(value)
        return value

    def _timestamp(self, message: Any) -> object:
        try:
            return message.ToJsonString()
        except (ValueError, OverflowError):
            return self._bad("an out-of-range Timestamp")

    def _json_value(self, descriptor: Any, message: Any) -> object:
        kind = message.WhichOneof("kind")
        if kind in (None, "null_value"):
            return None
        if kind == "number_value" and not math.isfinite(message.number_value):
            return self._bad("a number that is not finite")
        return self._field(descriptor.fields_by_name[kind], message)

    def _decimal(self, message: Any) -> object:
        if len(message.value) > MAX_DECIMAL_BYTES or abs(message.scale) > _MAX_SCALE:
            return self._bad("an out-of-range Decimal")
        return Decimal(f"{int.from_bytes(message.value, signed=True)}E{-message.scale}")

    def _bad(self, description: str) -> BadValue:
        self.has_bad_values = True
        return BadValue(description)


def _entry(entry: Any) -> tuple[object, object]:
    key = entry.key
    return key.decode(errors="replace") if isinstance(key, bytes) else key, entry.value
