"""Deserializers for `value_deserializer` and `key_deserializer`. Put this file beside the config.

    [predictions]
    value_deserializer = "deserializers:glue"

Bytes that one returns are read as the message's own would be, so these need not parse the JSON.
"""

import struct
import zlib
from uuid import UUID

import msgspec

MAX_BYTES = 16 * 2**20 + 1  # one more than the worker takes, so that no message fills its memory


def glue(data, context):
    """AWS Glue's framing of JSON: a 3, then a 5 if it is compressed, then the schema's UUID."""
    if data[:2] not in (b"\3\0", b"\3\5"):
        raise ValueError("not in Glue's framing")
    return zlib.decompressobj().decompress(data[18:], MAX_BYTES) if data[1] else data[18:]


def apicurio(data, context):
    """Apicurio's framing of JSON with an ID of 8 bytes, after a zero. Or the ID is in a header."""
    return data[9:] if data.startswith(b"\0") else data


def gzip(data, context):
    """JSON that the producer compressed itself. Kafka's own compression needs nothing."""
    return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(data, MAX_BYTES)


def msgpack(data, context):
    """MessagePack. The worker already depends on msgspec."""
    return msgspec.msgpack.decode(data)


def long(data, context):
    """A key from Java's LongSerializer."""
    return struct.unpack(">q", data)[0]


def uuid(data, context):
    """A key that is a UUID's 16 bytes."""
    return UUID(bytes=data)
