# cython: auto_pickle=False, cdivision=True
"""Rows: a copy of some of a pooled window's pairs, for the work that needs them all at once."""

from collections.abc import Sequence
from typing import Any, Final

import cython
import numpy as np
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.pool.shard.rows import Row, RowPtr
from numpy.typing import NDArray

_ROW: Final = np.dtype(
    [("score", "f8"), ("weight", "f8"), ("place", "f8"), ("user", "u4"), ("positive", "u4")]
)


class Rows:
    """Pairs side by side, for their maker to fill in. Their weights have decayed."""

    def __init__(self, size: cython.Py_ssize_t) -> None:
        self.size, self.memory = size, bytearray(size * cython.sizeof(Row))
        self.first = cython.cast(RowPtr, cython.cast(cython.p_char, self.memory))

    def __len__(self) -> int:
        return self.size

    def table(self) -> NDArray[Any]:
        """The same memory, with a column for each field."""
        return np.frombuffer(self.memory, _ROW)

    def shares_under(self, edges: Sequence[float]) -> list[float]:
        """The share of the weight at or under each of these rising scores. Empty with no weight."""
        count: cython.Py_ssize_t = len(edges)
        memory: ByteVector = ByteVector()
        limits = cython.cast(cython.p_double, memory.extend(8 * (2 * count + 1)))
        weights: cython.p_double = limits + count
        at: cython.Py_ssize_t
        for at in range(count):
            limits[at], weights[at + 1] = edges[at], 0
        weights[0] = 0
        for at in range(self.size):
            low: cython.Py_ssize_t = 0
            left: cython.Py_ssize_t = count
            while left:  # a binary search with no branch to guess wrong
                low += (limits[low + left // 2] < self.first[at].score) * (left - left // 2)
                left //= 2
            weights[low] += self.first[at].weight
        for at in range(count):
            weights[at + 1] += weights[at]
        return [weights[at] / weights[count] for at in range(count)] if weights[count] else []
