# cython: auto_pickle=False
"""The value, key and headers of the record at hand, each parsed only when a path asks for it.

One instance serves record after record, so a message costs no allocation here.
"""

from contextlib import suppress
from typing import Any, Final

import cython
import orjson
from cython.cimports.worker.core.calls import get_member

from worker.core.decode.deletes import MARKS, is_marked_deleted
from worker.core.decode.errors import Unusable, is_text
from worker.core.decode.payload import (
    MAX_BUILT_BYTES,
    MAX_PAYLOAD_BYTES,
    PREFIX_BYTES,
    Registry,
    has_schema_prefix,
    parse_json,
    parse_payload,
)
from worker.core.decode.projection import Flat

_SCHEMA_HEADERS: Final = {"value": "__value_schema_id", "key": "__key_schema_id"}


class MessageParts:
    """The value, key and headers of the message at hand.

    If `outlined`, a large value or key is an `Outline`, and not dicts and lists. `item` is the row
    at hand of a batch, or else -1. `parses` changes whenever the parts do.
    """

    def __init__(self, registry: Registry | None, outlined: bool = False) -> None:
        self.registry = registry
        self.outlined = outlined
        self.max_built_bytes = MAX_BUILT_BYTES
        self.loads = orjson.loads
        self.project: Any = None  # if set, values are parsed with this where it can
        self.flat_kind: Any = None
        self.item, self.parses = -1, 0
        self.use_functions("", None, None, None)

    def use_functions(self, title: str, value: Any, key: Any, transform: Any) -> None:
        """Those of the side with this title, as `functions.py` has them. Any may be None."""
        self.title, self.transform = title, transform
        self.value_deserializer, self.key_deserializer = value, key

    def use_flat(self, flat: Flat) -> None:
        """Prune values to this struct. Give it to each of their fields too."""
        self.project, self.flat_kind = flat.decode, flat.kind
        self.deleted_member, self.op_member = (flat.members[mark] for mark in MARKS)

    def open_message(self, message: Any, raw_value: Any) -> None:
        self.message = message
        self.raw_value = raw_value
        self.parsed_value: Any = None
        self.parsed_key: Any = None
        self.exact = self.is_pruned = self.is_transformed = False
        self.item = -1
        self.parses += 1

    def open_row(self, row: Any) -> None:
        """A row is a value that is parsed already. It has no key and no headers."""
        self.open_message(None, None)
        self.parsed_value = row

    def convert(self) -> cython.bint:
        """Put the message's value through the user's functions. False if they ignore it."""
        if self.value_deserializer is not None:
            self.raw_value = self.value_deserializer(self.raw_value, self.message)
            if self.raw_value is None:
                return False
        if self.transform is not None:
            self.exact, self.parsed_key = True, None  # or it might have to be called again
            self.parsed_value = self.transform(self._parse("value", self.raw_value))
            self.is_transformed = True
            return self.parsed_value is not None
        return True

    def is_marked_deleted(self, in_payload: cython.bint) -> cython.bint:
        """Whether it is one of Debezium's flattened deletes. It never waits for a schema."""
        document = self.parsed_value
        if type(document) is self.flat_kind:
            deleted = get_member(self.deleted_member, document)
            if deleted is None and get_member(self.op_member, document) is None:
                return False
        elif type(document) is dict and not in_payload:
            members: dict[str, Any] = document
            if "__deleted" not in members and "__op" not in members:
                return False
        elif document is None:
            document = self.raw_value
            if isinstance(document, (bytes, str)):
                data = document.encode(errors="replace") if isinstance(document, str) else document
                if b'"__deleted"' not in data and b'"__op"' not in data:
                    return False
                with suppress(Unusable):
                    document = parse_payload(data, None, None, False, True)
        return is_marked_deleted(document)

    def parse_exactly(self) -> None:
        """From here on, keep every digit of this record's whole numbers."""
        self.exact, self.is_pruned = True, False
        self.parses += 1
        if self.message is not None:
            self.parsed_value = self.parsed_key = None

    def value(self) -> Any:
        if self.parsed_value is not None:
            return self.parsed_value
        data = self.raw_value
        usual: cython.bint = (
            type(data) is bytes and not self.exact and len(data) <= self.max_built_bytes
        )
        if usual and self.project is not None and self._prune(data):
            return self.parsed_value
        if usual and (self.registry is None or data.startswith(b'{"')):
            try:
                self.parsed_value = self.loads(data)
                return self.parsed_value
            except orjson.JSONDecodeError:
                pass
        self.parsed_value = self._parse("value", data)
        return self.parsed_value

    def _prune(self, data: bytes) -> cython.bint:
        if len(data) > 6 and data[0] == 0 and data[6] == ord('"') and has_schema_prefix(data):
            data = data[PREFIX_BYTES:]
        if not data or data[0] != ord("{"):
            return False
        bits: cython.uchar = 0
        byte: cython.uchar
        for byte in data:
            bits |= byte
        try:
            if bits >= 0x80:
                data.decode("utf-8")  # msgspec checks only the text that it builds
            self.parsed_value = self.project(data)
        except (ValueError, RecursionError):
            return False
        self.is_pruned = True
        return True

    def unprune(self) -> None:
        """Parse whole a value that was pruned. That one is JSON, so it needs no registry."""
        self.is_pruned, self.item = False, -1
        self.parses += 1
        self.parsed_value = parse_payload(self.raw_value, None, None, False)

    def key(self) -> Any:
        if self.parsed_key is None and self.message is not None:
            data = self._raw_key()
            if data is not None:
                self.parsed_key = self._parse("key", data)
        return self.parsed_key

    def _raw_key(self) -> Any:
        data = self.message.key()
        if data is None or self.key_deserializer is None:
            return data
        return self.key_deserializer(data, self.message)

    def whole(self, part: str) -> Any:
        """The value or the key as one plain value, JSON or not: `e1` is as good as `"e1"`."""
        if self.message is None:
            return None
        if part == "topic":
            return self.message.topic()
        if part == "value" and self.is_transformed:
            return self.parsed_value
        data = self.raw_value if part == "value" else self._raw_key()
        if type(data) is not bytes:
            return data
        if self.registry is not None and (
            has_schema_prefix(data) or self.header(_SCHEMA_HEADERS[part]) is not None
        ):
            return self._parse(part, data)
        return _unquote(data)

    def header(self, name: str) -> Any:
        """The last header of this name, as in Kafka's own client."""
        if self.message is None:
            return None
        for header_name, header_value in reversed(headers_of(self.message)):
            if header_name == name:
                return header_value
        return None

    def _parse(self, part: str, data: Any) -> object:
        """What a deserializer gives is read as a message's own bytes are, unless it is parsed."""
        outlined = self.outlined and (self.transform is None or part == "key")
        try:
            if isinstance(data, str):
                if len(data) > MAX_PAYLOAD_BYTES:
                    raise Unusable(f"is over the limit of {MAX_PAYLOAD_BYTES:,} characters")
                return parse_json(data, self.exact, outlined)
            if type(data) is not bytes:
                return data
            schema_header = self.header(_SCHEMA_HEADERS[part])
            return parse_payload(data, schema_header, self.registry, self.exact, outlined)
        except Unusable as problem:
            setting = f"{self.title}.{part}_deserializer"
            if (self.value_deserializer if part == "value" else self.key_deserializer) is not None:
                raise Unusable(f"{setting}: the {part} that it gives {problem}") from None
            reason = f"the {part} {problem}"
            if reason.endswith("registry.url to read it"):
                reason += f", or {setting} if it only looks so"
            elif reason.startswith(f"the {part} is not JSON") and not is_text(data):
                reason += binary_advice(setting)
            raise Unusable(reason) from None


def binary_advice(setting: str) -> str:
    return f"; it is not UTF-8 text, so name a function that reads it in {setting}"


def headers_of(message: Any) -> Any:
    try:
        return message.headers() or ()
    except (UnicodeDecodeError, SystemError):
        return ()  # the client can return none of them if one's name is not UTF-8


@cython.cfunc
def _unquote(data: bytes) -> object:
    data = data[3:] if data.startswith(b"\xef\xbb\xbf") else data
    if data.startswith(b'"'):
        with suppress(Unusable):
            return parse_json(data, False, True)
    return None if data == b"null" else data
