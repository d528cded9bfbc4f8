# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""Routes from the join's table as `bytes`. A new object for each would be hashed anew each time."""

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.libc.string import memcmp, memcpy
from cython.cimports.worker.core.buffer import ConstBytePtr
from cython.cimports.worker.core.routes import INTERNED_BITS

_MIX = cython.declare(uint64_t, 0x9E3779B97F4A7C15)
_interned: list[bytes] = cython.declare(list, [b""] * (1 << INTERNED_BITS))


def interned_route(route: ConstBytePtr, size: cython.Py_ssize_t) -> bytes:
    """The object that it last gave for these bytes, unless others have taken its slot."""
    mixed: uint64_t = size
    word: uint64_t = 0
    at: cython.Py_ssize_t
    for at in range(size // 8):
        memcpy(cython.address(word), route + 8 * at, 8)
        mixed = (mixed ^ mixed >> 32 ^ word) * _MIX
    for at in range(size - size % 8, size):
        mixed = (mixed ^ mixed >> 32 ^ cython.cast(cython.uchar, route[at])) * _MIX
    slot: cython.Py_ssize_t = mixed >> 64 - INTERNED_BITS
    known: bytes = _interned[slot]
    if len(known) != size or memcmp(PyBytes_AS_STRING(known), route, size):
        _interned[slot] = known = route[:size]
    return known
