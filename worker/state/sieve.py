"""A Bloom filter that tests a whole batch of ID hashes at once.

Nearly every prediction is new, and RocksDB takes microseconds to say so. This takes nanoseconds.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

_ODD: Final = np.uint64(0x9E3779B97F4A7C15)
_HASHES_PER_WORD: Final = 5  # about 1 false positive in 100
_HOPELESS_HASHES_PER_WORD: Final = 32


class Sieve:
    """Each hash sets four bits of one 64-bit word. Past `max_bytes` it only gets less sharp."""

    def __init__(self, expected: int, max_bytes: int) -> None:
        wanted = 2 * expected // _HASHES_PER_WORD
        self._max_words = max(1, max_bytes // 8)
        self._words = np.zeros(min(max(wanted, 1024), self._max_words), np.uint64)
        self.is_hopeless = expected > _HOPELESS_HASHES_PER_WORD * self._max_words
        if self.is_hopeless:
            self._words = ~np.zeros(1, np.uint64)

    def should_grow_for(self, count: int) -> bool:
        words = len(self._words)
        return not self.is_hopeless and words < self._max_words and count > _HASHES_PER_WORD * words

    def add(self, hashes: NDArray[np.uint32]) -> None:
        np.bitwise_or.at(self._words, *self._places(hashes))

    def might_hold(self, hashes: NDArray[np.uint32]) -> NDArray[np.bool_]:
        words, bits = self._places(hashes)
        found: NDArray[np.bool_] = self._words[words] & bits == bits
        return found

    def _places(self, hashes: NDArray[np.uint32]) -> tuple[NDArray[np.intp], NDArray[np.uint64]]:
        wide = hashes.astype(np.uint64)
        mixed = wide * _ODD
        bits = np.zeros(len(hashes), np.uint64)
        for shift in (40, 46, 52, 58):
            bits |= np.uint64(1) << (mixed >> np.uint64(shift) & np.uint64(63))
        return (wide * np.uint64(len(self._words)) >> np.uint64(32)).astype(np.intp), bits
