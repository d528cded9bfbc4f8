"""Parse a message's value or key: JSON, or a body framed for a Schema Registry.

orjson is tried first. Whole numbers beyond 64 bits, which it rounds, need msgspec. What both
refuse, but producers do write, goes to the standard library: NaN and UTF-16. A large text is
checked first, and can be left as an outline, so that no record takes much more memory than its
own bytes.
"""

import codecs
import json
from contextlib import suppress
from typing import Final, Protocol

import msgspec
import orjson

from worker.core.decode.errors import Unusable, shown
from worker.core.decode.outline import outline_of

MAX_PAYLOAD_BYTES: Final = 16 << 20
MAX_BUILT_BYTES: Final = 1 << 20  # of JSON that the decoder builds whole
PREFIX_BYTES: Final = 5  # a zero byte, then the schema's ID


class Registry(Protocol):
    """A Schema Registry, as far as the decoder needs one."""

    def deserialize(self, data: bytes, schema_header: bytes | None) -> object:
        """The body as dicts, lists and plain values. Raises Unusable or RegistryUnavailable."""


def has_schema_prefix(data: bytes) -> bool:
    return len(data) >= PREFIX_BYTES and data[0] == 0 and any(data[1:PREFIX_BYTES])


def parse_payload(
    data: bytes,
    schema_header: bytes | None,
    registry: Registry | None,
    exact: bool,
    outlined: bool = False,
) -> object:
    """Raises Unusable with the rest of a sentence that starts "the value" or "the key"."""
    if len(data) > MAX_PAYLOAD_BYTES:
        raise Unusable(f"has {len(data):,} bytes, over the limit of {MAX_PAYLOAD_BYTES:,}")
    if schema_header is None and not has_schema_prefix(data):
        return parse_json(data, exact, outlined)
    # After a header, a registry's binary body may well start as a prefix does.
    framed = schema_header is None or (registry is None and has_schema_prefix(data))
    body = data[PREFIX_BYTES:] if framed else data
    if body.startswith(b'{"'):
        # JSON needs no schema to be read, so it need not wait for one.
        with suppress(Unusable):
            return parse_json(body, exact, outlined)
    if registry is None:
        raise Unusable("is in Schema Registry's format: set registry.url to read it")
    return registry.deserialize(data, schema_header)


def parse_json(data: bytes | str, exact: bool, outlined: bool = False) -> object:
    """Unless `exact`, a whole number beyond 64 bits may come back as the nearest float.

    If `outlined`, an object or a list of over `MAX_BUILT_BYTES` comes back as an `Outline`.
    """
    if isinstance(data, bytes):
        data = data.removeprefix(codecs.BOM_UTF8)
    try:
        if len(data) > MAX_BUILT_BYTES:
            text = data if isinstance(data, bytes) else data.encode(errors="surrogatepass")
            outline = outline_of(text)
            if outlined:
                return outline
        return _build(data, exact)
    except RecursionError:
        raise Unusable("is nested too deeply") from None
    except json.JSONDecodeError as error:
        problem = f"{error.msg.removesuffix(' at').lower()} at character {error.pos + 1}"
    except UnicodeDecodeError as error:
        problem = f"byte {error.start + 1} is not UTF-8"
    except ValueError:
        problem = "a number has thousands of digits"
    raise Unusable(f"is not JSON ({problem}): {shown(data)}" if data else "is empty")


def _build(data: bytes | str, exact: bool) -> object:
    try:
        return msgspec.json.decode(data) if exact else orjson.loads(data)
    except (msgspec.DecodeError, UnicodeError):
        pass
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg or "recursion" in error.msg:
            raise RecursionError from None
    return json.loads(data)
