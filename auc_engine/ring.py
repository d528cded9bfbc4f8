# cython: auto_pickle=False
"""A window's pairs in their order of arrival: 9 bytes each, and 8 for each further column."""

import cython
import numpy as np
from cython.cimports.auc_engine.bits import score_of
from cython.cimports.auc_engine.memory import BytePtr, WordPtr, allocated, release
from cython.cimports.auc_engine.ring import slot_of
from cython.cimports.libc.string import memcpy, memset
from numpy.typing import NDArray


@cython.cclass
class Ring:
    """A ring of pairs, as columns in one block, which `keys` owns.

    `slot_of(ring, 0)` holds the oldest pair. `stamps` and `tags` are for its owner's own use.
    """

    def __init__(self, timed: bool, stamped: bool = False) -> None:
        self.timed, self.stamped, self.weighted = timed, stamped, False
        self.stamps: cython.p_longlong = cython.NULL
        self.tagged = False
        self.tags: WordPtr = cython.NULL
        self.start = self.size = self.capacity = 0
        self.keys: WordPtr = cython.NULL
        self.times: cython.p_double = cython.NULL
        self.weights: cython.p_double = cython.NULL
        self.labels: cython.p_uchar = cython.NULL

    def __dealloc__(self) -> None:
        release(self.keys)

    def resize(self, capacity: cython.Py_ssize_t) -> cython.int:
        """O(k)."""
        words: cython.Py_ssize_t = 1 + self.timed + self.stamped + self.tagged + self.weighted
        keys = cython.cast(WordPtr, allocated((8 * words + 1) * capacity))
        times = cython.cast(cython.p_double, keys + capacity)
        stamps = cython.cast(cython.p_longlong, keys + (1 + self.timed) * capacity)
        tags: WordPtr = keys + (1 + self.timed + self.stamped) * capacity
        weights = cython.cast(cython.p_double, keys + (words - 1) * capacity)
        labels = cython.cast(cython.p_uchar, keys + words * capacity)
        self._unwrap(keys, self.keys, 8)
        self._unwrap(labels, self.labels, 1)
        if self.timed:
            self._unwrap(times, self.times, 8)
        if self.stamped:
            self._unwrap(stamps, self.stamps, 8)
        if self.tags:
            self._unwrap(tags, self.tags, 8)
        if self.weights:
            self._unwrap(weights, self.weights, 8)
        release(self.keys)
        self.keys, self.labels, self.times, self.stamps = keys, labels, times, stamps
        self.weights = weights if self.weighted else cython.NULL
        self.tags = tags if self.tagged else cython.NULL
        self.start, self.capacity = 0, capacity
        return 0

    def keep_weights(self) -> cython.int:
        """Add the column of weights. Those so far are 1."""
        self.weighted = True
        self.resize(self.capacity)
        slot: cython.Py_ssize_t
        for slot in range(self.size):
            self.weights[slot] = 1
        return 0

    def keep_tags(self) -> cython.int:
        """Add the column of tags. Those so far are 0."""
        self.tagged = True
        self.resize(self.capacity)
        memset(self.tags, 0, 8 * self.size)
        return 0

    def columns(self) -> NDArray[np.float64]:
        """Rows of labels, scores, weights and times, oldest pair first."""
        block = bytearray(4 * 8 * self.size)
        cells = cython.cast(cython.p_double, cython.cast(cython.p_char, block))
        age: cython.Py_ssize_t
        for age in range(self.size):
            slot: cython.Py_ssize_t = slot_of(self, age)
            cells[age] = self.labels[slot]
            cells[self.size + age] = score_of(self.keys[slot])
            cells[2 * self.size + age] = self.weights[slot] if self.weights else 1
            cells[3 * self.size + age] = self.times[slot] if self.timed else 0
        return np.frombuffer(block).reshape(4, self.size)

    def _unwrap(self, target: cython.p_void, source: cython.p_void, width: cython.size_t) -> None:
        if self.size:
            first: cython.size_t = min(self.size, self.capacity - self.start) * width
            memcpy(target, cython.cast(BytePtr, source) + self.start * width, first)
            memcpy(cython.cast(BytePtr, target) + first, source, self.size * width - first)
