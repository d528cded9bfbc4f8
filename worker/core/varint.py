# cython: auto_pickle=False
"""Small numbers in few bytes: the varints and zigzag steps of Kafka's own record format.

`varint.pxd` reads and writes one at a time.
"""

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.buffer import BytePtr, ByteVector
from cython.cimports.worker.core.varint import (
    MAX_VARINT_BYTES,
    Cursor,
    OutPtr,
    cursor_over,
    get_bytes,
    get_delta,
    put_delta,
)


def pack_deltas(numbers: bytes) -> bytes:
    """64-bit integers as the step from each to the next."""
    count: cython.Py_ssize_t = len(numbers) >> 3
    cursor: Cursor = cursor_over(numbers)
    packed: ByteVector = ByteVector()
    out = cython.cast(OutPtr, packed.extend(count * MAX_VARINT_BYTES))
    last: int64_t = 0
    number: int64_t = 0
    for _ in range(count):
        get_bytes(cython.address(cursor), cython.address(number), 8)
        out = put_delta(out, number, cython.address(last))
    packed.size = cython.cast(BytePtr, out) - packed.data
    drained: bytes = packed.drain()
    return drained


def unpack_deltas(packed: bytes) -> bytes:
    """What `pack_deltas` was given. Raises `ValueError` if the last step is cut short."""
    cursor: Cursor = cursor_over(packed)
    numbers: ByteVector = ByteVector()
    last: int64_t = 0
    while cursor.at < cursor.end:
        numbers.append(get_delta(cython.address(cursor), cython.address(last)))
    if cursor.overrun:
        raise ValueError("a list of numbers is malformed")
    drained: bytes = numbers.drain()
    return drained
