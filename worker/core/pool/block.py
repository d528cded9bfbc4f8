# cython: auto_pickle=False, cdivision=True
"""A block: the pairs that come until there are enough of each class for an AUC of their own."""

from collections.abc import Sequence
from typing import Any

import cython
from cython.cimports.libc.math import isfinite
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.block import ENOUGH, MOST


@cython.cclass
class Block:
    """Of a common class it keeps an even sample, by doubling `stride`. Lists are by class."""

    def __init__(self) -> None:
        self.scores: Any
        self.weights: Any
        self.clear()

    @cython.ccall
    def clear(self) -> None:
        self.seen, self.kept, self.stride = [0, 0], [0, 0], [1, 1]
        self.first_ms = -1

    @cython.cfunc
    @cython.exceptval(check=False)
    def add(
        self, positive: cython.bint, score: cython.double, weight: cython.double, time_ms: int64_t
    ) -> cython.bint:
        """Returns whether it is complete."""
        at: cython.Py_ssize_t
        if self.first_ms < 0:
            self.first_ms = time_ms
        if self.seen[positive] % self.stride[positive] == 0:
            if self.kept[positive] == MOST:
                for at in range(MOST // 2):
                    self.scores[positive][at] = self.scores[positive][2 * at]
                    self.weights[positive][at] = self.weights[positive][2 * at]
                self.kept[positive], self.stride[positive] = MOST // 2, 2 * self.stride[positive]
            at = self.kept[positive]
            self.scores[positive][at], self.weights[positive][at] = score, weight
            self.kept[positive] += 1
        self.seen[positive] += 1
        is_complete: cython.bint = min(self.kept[0], self.kept[1]) >= ENOUGH
        return is_complete

    @cython.cfunc
    @cython.exceptval(check=False)
    def auc(self) -> cython.double:
        won: cython.double = 0
        every: cython.double = 0
        one: cython.Py_ssize_t
        other: cython.Py_ssize_t
        for one in range(self.kept[1]):
            for other in range(self.kept[0]):
                weight: cython.double = self.weights[1][one] * self.weights[0][other]
                score: cython.double = self.scores[1][one]
                rival: cython.double = self.scores[0][other]
                won += weight * (0.5 * (score > rival) + 0.5 * (score >= rival))
                every += weight
        return won / every

    @cython.cfunc
    @cython.exceptval(check=False)
    def rarer(self) -> cython.double:
        """The effective number of pairs in the class that has fewer."""
        least: cython.double = MOST
        side: cython.int
        at: cython.Py_ssize_t
        for side in range(2):
            total: cython.double = 0
            squares: cython.double = 0
            for at in range(self.kept[side]):
                total += self.weights[side][at]
                squares += self.weights[side][at] * self.weights[side][at]
            least = min(least, total * total / squares)
        return least

    def save(self) -> list[Any]:
        sides = [[self.seen[side], self.stride[side], self._pairs_of(side)] for side in range(2)]
        return [self.first_ms, *sides]

    def restore(self, saved: Sequence[Any]) -> None:
        self.first_ms, negatives, positives = saved
        for side, (seen, stride, pairs) in enumerate([negatives, positives]):
            if not (0 <= seen < 2**60 and 0 < stride < 2**60 and len(pairs) <= MOST):
                raise ValueError("a block is malformed")
            self.seen[side], self.stride[side], self.kept[side] = seen, stride, len(pairs)
            for at, (score, weight) in enumerate(pairs):
                if not (isfinite(score) and 1e-12 <= weight <= 1e12):
                    raise ValueError("a block's pair is malformed")
                self.scores[side][at], self.weights[side][at] = score, weight

    def _pairs_of(self, side: int) -> list[tuple[float, float]]:
        return [(self.scores[side][at], self.weights[side][at]) for at in range(self.kept[side])]
