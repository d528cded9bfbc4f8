# cython: auto_pickle=False
"""The framing of every record in the worker's internal topics, and of the lists inside them.

A value is the format's version (2 bytes), the CRC-32 of its body (4 bytes), and the body.
"""

import struct
import zlib
from collections.abc import Sequence
from typing import Final

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.worker.core.buffer import BytePtr
from cython.cimports.worker.core.varint import Cursor, cursor_over, get_bytes

from worker.errors import UsageError

FORMAT: Final = 3

_FRAME: Final = struct.Struct("<HI")


class DamagedStateError(Exception):
    """Stored state does not add up."""


class ForeignRecordError(DamagedStateError):
    """A record is not in the worker's framing at all."""


def frame(*body: bytes | memoryview) -> bytes:
    """The body may come in parts, which are copied only once."""
    checksum = 0
    for part in body:
        checksum = zlib.crc32(part, checksum)
    return b"".join([_FRAME.pack(FORMAT, checksum), *body])


def unframe(value: bytes) -> bytes:
    """Every format keeps this framing, so only a good checksum vouches for the version."""
    if len(value) <= _FRAME.size and value != frame():
        raise ForeignRecordError("a record is cut short")
    version, checksum = _FRAME.unpack_from(value)
    body = value[_FRAME.size :]
    is_whole = zlib.crc32(body) == checksum
    if is_whole and version > FORMAT:
        raise newer_format("a record in the worker's internal topics", version)
    if not 1 <= version <= FORMAT:
        raise ForeignRecordError("a record is not the worker's")
    if not is_whole:
        raise DamagedStateError("a record fails its checksum")
    return body


def format_of(value: bytes) -> int:
    """The format of a value that `unframe` has accepted."""
    return int(_FRAME.unpack_from(value)[0])


def newer_format(what: str, version: int) -> UsageError:
    return UsageError(
        f"{what} has format {version}, which is newer than this release's format {FORMAT}; "
        "it is untouched: upgrade auc-worker, or start afresh with another kafka.group_id"
    )


def pack(parts: Sequence[bytes]) -> bytes:
    """The number of parts and each one's size, as 64-bit integers, and then the parts."""
    return b"".join([struct.pack(f"<{len(parts) + 1}Q", len(parts), *map(len, parts)), *parts])


def unpack(packed: bytes) -> list[bytes]:
    """The parts that `pack` was given. Raises `ValueError` for anything else."""
    sizes: Cursor = cursor_over(packed)
    count: uint64_t = 0
    size: uint64_t = 0
    whole: uint64_t = len(packed)
    get_bytes(cython.address(sizes), cython.address(count), 8)
    if count >= whole >> 3:
        raise ValueError("the list of sizes is cut short")
    start: uint64_t = 8 * (count + 1)
    parts: list[bytes] = []
    for _ in range(count):
        get_bytes(cython.address(sizes), cython.address(size), 8)
        if size > whole - start:
            break
        parts.append(cython.cast(BytePtr, PyBytes_AS_STRING(packed))[start : start + size])
        start += size
    if start != whole or cython.cast(uint64_t, len(parts)) != count:
        raise ValueError("the sizes do not add up to the whole")
    return parts
