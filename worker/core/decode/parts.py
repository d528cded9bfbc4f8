# cython: auto_pickle=False
"""The value, key and headers of the record at hand, each parsed only when a path asks for it.

One instance serves record after record, so a message costs no allocation here.
"""

from contextlib import suppress
from typing import Any, Final

import cython
import orjson

from worker.core.decode.errors import Unusable
from worker.core.decode.payload import (
    MAX_BUILT_BYTES,
    PREFIX_BYTES,
    Registry,
    has_schema_prefix,
    parse_json,
    parse_payload,
)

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
        self.item, self.parses = -1, 0

    def open_message(self, message: Any, raw_value: Any) -> None:
        self.message = message
        self.raw_value = raw_value
        self.parsed_value: Any = None
        self.parsed_key: Any = None
        self.exact = self.is_pruned = False
        self.item = -1
        self.parses += 1

    def open_row(self, row: Any) -> None:
        """A row is a value that is parsed already. It has no key and no headers."""
        self.open_message(None, None)
        self.parsed_value = row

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
        usual: cython.bint = not self.exact and len(data) <= self.max_built_bytes
        if usual and self.project is not None and type(data) is bytes and self._prune(data):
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
            data = self.message.key()
            if data is not None:
                self.parsed_key = self._parse("key", data)
        return self.parsed_key

    def whole(self, part: str) -> Any:
        """The value or the key as one plain value, JSON or not: `e1` is as good as `"e1"`."""
        if self.message is None:
            return None
        data = self.raw_value if part == "value" else self.message.key()
        if data is None:
            return None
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

    def _parse(self, part: str, data: bytes) -> object:
        try:
            schema_header = self.header(_SCHEMA_HEADERS[part])
            return parse_payload(data, schema_header, self.registry, self.exact, self.outlined)
        except Unusable as problem:
            raise Unusable(f"the {part} {problem}") from None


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
