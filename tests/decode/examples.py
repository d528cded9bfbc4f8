"""The manual's example functions, messages that need them, and functions of a test's own."""

import gzip
import json
import struct
import sys
import uuid
import zlib
from itertools import count
from pathlib import Path

import msgspec

FOLDER = Path(__file__).parents[2] / "docs" / "examples"
DESERIALIZERS, TRANSFORMS = "docs.examples.deserializers", "docs.examples.transforms"

_SCHEMA = uuid.UUID(int=7**40).bytes
_serials = count()


def text(fields):
    return json.dumps(fields).encode()


WRITERS = [
    ("glue", lambda fields: b"\3\0" + _SCHEMA + text(fields)),
    ("glue", lambda fields: b"\3\5" + _SCHEMA + zlib.compress(text(fields))),
    ("apicurio", lambda fields: struct.pack(">bq", 0, 21) + text(fields)),
    ("gzip", lambda fields: gzip.compress(text(fields))),
    ("msgpack", msgspec.msgpack.encode),
]


def named(function):
    """The name by which a config finds it, in this process."""
    name = f"function_{next(_serials)}"
    setattr(sys.modules[__name__], name, function)
    return f"{__name__}:{name}"


def raising(error):
    def function(*_):
        raise error

    return named(function)
