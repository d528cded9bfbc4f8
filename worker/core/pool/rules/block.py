# cython: auto_pickle=False, cdivision=True
"""A block: the pairs that come until there are enough of each class for an AUC of their own.

Pairs are drawn in proportion to their weight, since a block that happened to lack a rare, heavy
pair would be biased. Pairs that come in the order of their scores, as from a sorted upload, say
nothing of the AUC until they end, so a block stays open for as long as they do.
"""

from collections.abc import Sequence
from typing import Any

import cython
from cython.cimports.libc.math import floor, isfinite
from cython.cimports.worker.core.pool.rules.block import ENOUGH, MOST, PAUSE_MS
from cython.cimports.worker.core.windows.edits import PairPtr

_MEMORY = cython.declare(cython.double, 1 - 1e-4)  # of weights, from one pair to the next
# `trend` is the scores' recent rises less their falls: within about 1.4 of 0, or 10 if sorted.
_TREND_MEMORY = cython.declare(cython.double, 0.9)
_SORTED = cython.declare(cython.double, 5)


class Block:
    """The latest pairs, by class. Of a common class it keeps an even sample, at a `stride`."""

    def __init__(self) -> None:
        self.scores: Any
        self.weights: Any
        self.totals, self.squares, self.credits = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
        self.trend = self.last_score = 0.0
        self.last_ms = 0
        self.clear()

    def clear(self) -> None:
        self.seen, self.kept, self.stride = [0, 0], [0, 0], [1, 1]
        self.first_ms, self.pairs = -1, 0

    def add(self, pair: PairPtr) -> cython.bint:
        """Returns whether it is complete."""
        at: cython.Py_ssize_t
        positive: cython.bint = pair.label
        score: cython.double = pair.score
        if not self.pairs:
            self.first_ms = pair.time_ms if pair.scored_ms < 0 else pair.scored_ms
        self.trend *= _TREND_MEMORY if pair.time_ms - self.last_ms < PAUSE_MS else 0
        self.trend += (score > self.last_score) - (score < self.last_score)
        self.pairs, self.last_score, self.last_ms = self.pairs + 1, score, pair.time_ms
        weight: cython.double = self._draws(positive, pair.weight)
        if not weight:
            return False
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
        return is_complete and abs(self.trend) < _SORTED

    def _draws(self, positive: cython.bint, weight: cython.double) -> cython.double:
        """Systematic sampling: one draw for each effective pair's weight, so 1 if all are equal."""
        unit: cython.double = weight
        if self.totals[positive]:
            unit = self.squares[positive] / self.totals[positive]
        self.totals[positive] = self.totals[positive] * _MEMORY + weight
        self.squares[positive] = self.squares[positive] * _MEMORY + weight * weight
        self.credits[positive] += min(weight / unit, 1e12)
        draws: cython.double = floor(self.credits[positive] + 0.5)
        self.credits[positive] -= draws
        return draws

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
        order = [self.trend, self.last_score, self.last_ms]
        return [self.first_ms, self.pairs, order, [self.totals, self.squares, self.credits], sides]

    def restore(self, saved: Sequence[Any]) -> None:
        self.first_ms, self.pairs, order, sums, (negatives, positives) = saved
        self.trend, self.last_score, self.last_ms = order
        if not (0 <= self.pairs < 2**60 and 0 <= self.last_ms < 2**60 and isfinite(self.trend)):
            raise ValueError("a block's counts are malformed")
        for side, (seen, stride, pairs) in enumerate([negatives, positives]):
            total, squares, credit = [each[side] for each in sums]
            self.totals[side], self.squares[side], self.credits[side] = total, squares, credit
            has_unit = total == squares == 0 or (total > 0 and 1e-13 < squares / total < 1e13)
            if not (has_unit and abs(credit) <= 0.5):
                raise ValueError("a block's weights are malformed")
            if not (0 <= seen < 2**60 and 0 < stride < 2**60 and len(pairs) <= MOST):
                raise ValueError("a block is malformed")
            self.seen[side], self.stride[side], self.kept[side] = seen, stride, len(pairs)
            for at, (score, weight) in enumerate(pairs):
                if not (isfinite(score) and 1 <= weight <= 2e12):
                    raise ValueError("a block's pair is malformed")
                self.scores[side][at], self.weights[side][at] = score, weight

    def _pairs_of(self, side: int) -> list[tuple[float, float]]:
        return [(self.scores[side][at], self.weights[side][at]) for at in range(self.kept[side])]
