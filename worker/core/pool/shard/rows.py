# cython: auto_pickle=False, cdivision=True
"""Rows: a copy of some of a pooled window's pairs, for the work that needs them all at once."""

from collections.abc import Iterator, Sequence
from typing import Any, Final

import cython
import numpy as np
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.classes import FIRST_CLASS
from cython.cimports.worker.core.pool.shard.rows import Row, RowPtr
from numpy.typing import NDArray

from auc_engine.metrics.classes import ScoredPairs

_ROW: Final = np.dtype(
    [
        ("score", "f8"),
        ("weight", "f8"),
        ("place", "f8"),
        ("user", "u4"),
        ("positive", "u2"),
        ("label", "u2"),
    ]
)


class Rows:
    """Pairs side by side, for their maker to fill in. Their weights have decayed."""

    def __init__(self, size: cython.Py_ssize_t, width: cython.Py_ssize_t = 0) -> None:
        self.size, self.width = size, width
        self.memory = bytearray(size * (cython.sizeof(Row) + 8 * width))
        self.first = cython.cast(RowPtr, cython.cast(cython.p_char, self.memory))
        self.scores = cython.cast(cython.p_double, self.first + size)

    def __len__(self) -> int:
        return self.size

    def table(self) -> NDArray[Any]:
        """The same memory, with a column for each field."""
        return np.frombuffer(self.memory, _ROW, self.size)

    def scored(self) -> ScoredPairs:
        """With classes, and labels."""
        scores = np.frombuffer(self.memory, float, offset=self.size * _ROW.itemsize)
        labels = self.table()["label"].astype(np.intp) - cython.cast(cython.int, FIRST_CLASS)
        return ScoredPairs(labels.clip(0), scores.reshape(-1, self.width), self.table()["weight"])

    def by_class(self) -> Iterator[Any]:
        """Each class's rows against the rest, or with no classes just these."""
        return map(self.of_class, range(self.width or 1))

    def of_class(self, column: cython.Py_ssize_t) -> Any:
        if not self.width:
            return self
        own: Rows = Rows(self.size)
        memcpy(own.first, self.first, self.size * cython.sizeof(Row))
        at: cython.Py_ssize_t
        for at in range(self.size):
            own.first[at].score = self.scores[at * self.width + column]
            own.first[at].positive = self.first[at].label == FIRST_CLASS + column
        return own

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
