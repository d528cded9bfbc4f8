# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""A Bloom filter that tests a whole batch of ID hashes at once.

Nearly every prediction is new, and RocksDB takes microseconds to say so. This takes nanoseconds.
"""

from typing import Final

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.stdint import uint32_t, uint64_t
from cython.cimports.libc.stdlib import calloc, free
from cython.cimports.worker.core.buffer import prefetch_line

_HASHES_PER_WORD: Final = 5  # about 1 false positive in 100
_HOPELESS_HASHES_PER_WORD: Final = 32


@cython.final
@cython.cclass
class BloomFilter:
    """Each hash sets four bits of one 64-bit word. Past `max_bytes` it only gets less sharp.

    Hashes come as bytes, four to each. A filter that `is_hopeless` lets every one through.
    """

    _words: cython.pointer[uint64_t]
    _count: uint64_t
    _max_count: uint64_t
    is_hopeless = cython.declare(cython.bint, visibility="readonly")

    def __init__(self, expected: int, max_bytes: int) -> None:
        self._max_count = max(1, max_bytes // 8)
        self.is_hopeless = expected > _HOPELESS_HASHES_PER_WORD * self._max_count
        wanted = min(max(2 * expected // _HASHES_PER_WORD, 1024), self._max_count)
        self._count = 1 if self.is_hopeless else wanted
        self._words = cython.cast(cython.pointer[uint64_t], calloc(self._count, 8))
        if not self._words:
            raise MemoryError
        if self.is_hopeless:
            self._words[0] = ~self._words[0]

    def __dealloc__(self) -> None:
        free(self._words)

    def should_grow_for(self, count: int) -> bool:
        full = count > _HASHES_PER_WORD * self._count
        return bool(full and self._count < self._max_count and not self.is_hopeless)

    def add(self, hashes: bytes) -> None:
        each = cython.cast(cython.pointer[uint32_t], PyBytes_AS_STRING(hashes))
        index: cython.Py_ssize_t
        for index in range(len(hashes) >> 2):
            self._words[each[index] * self._count >> 32] |= _bits(each[index])

    def might_hold(self, hashes: bytes) -> list[int]:
        """The positions of those that may have been added."""
        each = cython.cast(cython.pointer[uint32_t], PyBytes_AS_STRING(hashes))
        found: list[int] = []
        index: cython.Py_ssize_t
        for index in range(len(hashes) >> 2):
            prefetch_line(cython.address(self._words[each[index] * self._count >> 32]))
        for index in range(len(hashes) >> 2):
            bits: uint64_t = _bits(each[index])
            if self._words[each[index] * self._count >> 32] & bits == bits:
                found.append(index)
        return found


@cython.cfunc
@cython.exceptval(check=False)
def _bits(hash: uint64_t) -> uint64_t:
    odd: uint64_t = 0x9E3779B97F4A7C15
    one: uint64_t = 1
    mixed: uint64_t = hash * odd >> 40
    return (
        one << (mixed & 63)
        | one << (mixed >> 6 & 63)
        | one << (mixed >> 12 & 63)
        | one << (mixed >> 18)
    )
