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
    MAX_PAYLOAD_BYTES,
    Registry,
    has_schema_prefix,
    is_deletion,
    parse_json,
    parse_payload,
)

_SCHEMA_HEADERS: Final = {"value": "__value_schema_id", "key": "__key_schema_id"}


@cython.cclass
class MessageParts:
    """If `outlined`, a large value or key is an `Outline`, and not dicts and lists."""

    def __init__(self, registry: Registry | None, outlined: bool = False) -> None:
        self.registry = registry
        self.outlined = outlined
        self.max_built_bytes = MAX_BUILT_BYTES
        self.loads = orjson.loads
        self.max_bytes = MAX_PAYLOAD_BYTES
        self.skimmer: Any = None

    def open_message(self, message: Any, raw_value: Any) -> None:
        self.message = message
        self.raw_value = raw_value
        self.parsed_value: Any = None
        self.parsed_key: Any = None
        self.exact = False
        self.skimmed = (
            self.skimmer is not None
            and type(raw_value) is bytes
            and len(cython.cast(bytes, raw_value)) <= self.max_bytes
            and self.skimmer.skim(raw_value)
        )

    def open_row(self, row: Any) -> None:
        """A row is a value that is parsed already. It has no key and no headers."""
        self.open_message(None, None)
        self.parsed_value = row

    def parse_exactly(self) -> None:
        """From here on, keep every digit of this record's whole numbers."""
        self.exact, self.skimmed = True, False
        if self.message is not None:
            self.parsed_value = self.parsed_key = None

    def value(self) -> Any:
        if self.parsed_value is not None:
            return self.parsed_value
        data = self.raw_value
        plain: cython.bint = self.registry is None or data.startswith(b'{"')
        if plain and not self.exact and len(data) <= self.max_built_bytes:
            try:
                self.parsed_value = self.loads(data)
                return self.parsed_value
            except orjson.JSONDecodeError:
                pass
        self.parsed_value = self._parse("value", data)
        return self.parsed_value

    def is_deletion(self) -> cython.bint:
        """Judged by what has been read of the value. It asks no registry, and never raises."""
        document = self.parsed_value
        # A skimmed value is JSON, perhaps after a prefix, and its names have no escapes.
        if self.skimmed and (b'"op"' in self.raw_value or b'"payload"' in self.raw_value):
            with suppress(Unusable):
                document = parse_payload(self.raw_value, None, None, False, True)
        return is_deletion(document, self.raw_value)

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
