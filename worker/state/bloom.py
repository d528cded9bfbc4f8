# cython: auto_pickle=False
"""A Bloom filter over IDs. Nearly every prediction is new, and it says so without a read."""

from typing import Final

import cython
from cython.cimports.cpython.bytearray import PyByteArray_AS_STRING
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.worker.core.ids import Digest, hash_of
from cython.cimports.worker.state.bloom import WordPtr

_IDS_PER_WORD: Final = 5  # about 1 false positive in 100


class BloomFilter:
    """A small set of IDs that can say wrongly that it holds one, but never that it does not.

    Each ID sets four bits of one 64-bit word, so a test waits for memory once.
    """

    def __init__(self, data: bytearray) -> None:
        if len(data) < 8:
            raise ValueError("a Bloom filter is empty")
        self.data = data
        self.words = cython.cast(WordPtr, PyByteArray_AS_STRING(data))
        self.count = len(data) >> 3

    def word_of(self, id: Digest) -> WordPtr:
        return self.words + (hash_of(id) * self.count >> 32)

    def add(self, id: Digest) -> None:
        self.word_of(id)[0] |= _bits(id)

    def might_hold(self, id: Digest) -> cython.bint:
        held: cython.bint = self.word_of(id)[0] & _bits(id) == _bits(id)
        return held


def empty_filter(ids: int) -> BloomFilter:
    return BloomFilter(bytearray(8 * (ids // _IDS_PER_WORD + 1)))


@cython.cfunc
@cython.exceptval(check=False)
def _bits(id: Digest) -> uint64_t:
    one: uint64_t = 1
    return (
        one << (id.high & 63)
        | one << (id.high >> 6 & 63)
        | one << (id.high >> 12 & 63)
        | one << (id.high >> 18 & 63)
    )
