# cython: auto_pickle=False
"""A Bloom filter over IDs. Nearly every prediction is new, and it says so without a read."""

from typing import Final

import cython
from cython.cimports.cpython.bytearray import PyByteArray_AS_STRING
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.worker.core.ids import Digest, hash_of
from cython.cimports.worker.state.bloom import WordPtr

_IDS_PER_PAIR: Final = 10  # of words; about 1 false positive in 200
_MIX = cython.declare(uint64_t, 0x9E3779B97F4A7C15)


class BloomFilter:
    """A small set of IDs that can say wrongly that it holds one, but never that it does not.

    Each ID sets four bits in each of two adjacent words, so a test waits for memory once.
    """

    def __init__(self, data: bytearray) -> None:
        if len(data) < 16:
            raise ValueError("a Bloom filter is empty")
        self.data = data
        self.words = cython.cast(WordPtr, PyByteArray_AS_STRING(data))
        self.count = len(data) >> 4

    def word_of(self, id: Digest) -> WordPtr:
        return self.words + 2 * (hash_of(id) * self.count >> 32)

    def add(self, id: Digest) -> None:
        pair: WordPtr = self.word_of(id)
        pair[0] |= _bits(id.high)
        pair[1] |= _bits(id.high * _MIX >> 40)

    def might_hold(self, id: Digest) -> cython.bint:
        pair: WordPtr = self.word_of(id)
        held: cython.bint = not (_bits(id.high) & ~pair[0] | _bits(id.high * _MIX >> 40) & ~pair[1])
        return held


def empty_filter(ids: int) -> BloomFilter:
    return BloomFilter(bytearray(16 * (ids // _IDS_PER_PAIR + 1)))


@cython.cfunc
@cython.exceptval(check=False)
def _bits(source: uint64_t) -> uint64_t:
    one: uint64_t = 1
    return (
        one << (source & 63)
        | one << (source >> 6 & 63)
        | one << (source >> 12 & 63)
        | one << (source >> 18 & 63)
    )
