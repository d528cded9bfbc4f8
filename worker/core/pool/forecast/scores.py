# cython: auto_pickle=False, cdivision=True
"""A window's scores in rising order, with each class's weight, as one flat array."""

from __future__ import annotations

from typing import Final

import cython
import numpy as np
from cython.cimports.auc_engine.bits import key_of
from cython.cimports.auc_engine.memory import WordPtr
from cython.cimports.auc_engine.tree.counted import CountedTree
from cython.cimports.auc_engine.tree.moments import moments_of, weigh
from cython.cimports.auc_engine.tree.node import WIDTH, NodePtr, Weight, children, count_of, fetch
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.pool.forecast.scores import Run, RunPtr
from cython.cimports.worker.core.pool.shard.part import Part
from cython.cimports.worker.core.windows.edits import Pair, score_in

# So few are sorted for each forecast in less time than a tree keeps them in order.
MOST_SINGLE_SCORES: Final = 10_000


class Scores:
    """A window's scores in rising order, in runs.

    Neighbouring scores make one run while that holds at most `share` of each class.

    The runs do not depend on the tree's shape, which a restart changes. Subtrees that fit a run
    are not entered, so this is O((log k) / share).
    """

    def __init__(self, tree: CountedTree, share: cython.double) -> None:
        self.is_weighted = tree.stride != 0
        total = cython.declare(Weight)
        if self.is_weighted:
            total = moments_of(tree).weight
        else:
            total.total[0] = count_of(tree.counts, False)
            total.total[1] = count_of(tree.counts, True)
        self.weight = total.total[0] + total.total[1]
        self.most_negative, self.most_positive = share * total.total[0], share * total.total[1]
        self.memory, self.size = ByteVector(), 1
        self.runs = cython.cast(RunPtr, self.memory.extend(cython.sizeof(Run)))
        self.runs[0] = Run(0, INFINITY, 0)  # full, so that the first score opens a run
        self._take(tree.root, tree.height)
        self.runs, self.size = self.runs + 1, self.size - 1

    def distance(self, other: Scores) -> float:
        """Kolmogorov and Smirnov's, by weight. Both must have some."""
        i: cython.Py_ssize_t = 0
        j: cython.Py_ssize_t = 0
        gap: cython.double = 0
        largest: cython.double = 0
        while i < self.size and j < other.size:
            own: RunPtr = self.runs + i
            its: RunPtr = other.runs + j
            takes_own: cython.bint = own.key <= its.key
            takes_its: cython.bint = its.key <= own.key
            gap += takes_own * ((own.negative + own.positive) * other.weight)
            gap -= takes_its * ((its.negative + its.positive) * self.weight)
            largest = max(largest, abs(gap))
            i += takes_own
            j += takes_its
        return min(1.0, largest / (self.weight * other.weight))

    def _take(self, node: NodePtr, height: cython.int) -> cython.int:
        if not height:
            return self._take_leaf(node)
        weights = cython.declare(Weight[WIDTH])
        weigh(node, height, self.is_weighted, weights)
        at: cython.int
        for at in range(node.size):
            if at + 1 < node.size:
                fetch(children(node)[at + 1], False)
            last: RunPtr = self.runs + self.size - 1
            negative: cython.double = last.negative + weights[at].total[0]
            positive: cython.double = last.positive + weights[at].total[1]
            if negative <= self.most_negative and positive <= self.most_positive:
                last.negative, last.positive = negative, positive
            else:
                self._take(children(node)[at], height - 1)
        return 0

    def _take_leaf(self, leaf: NodePtr) -> cython.int:
        weights = cython.declare(Weight[WIDTH])
        if self.is_weighted:
            weigh(leaf, 0, True, weights)
        self.memory.size = self.size * cython.sizeof(Run)
        self.memory.extend(leaf.size * cython.sizeof(Run))
        self.runs = cython.cast(RunPtr, self.memory.data)
        last: RunPtr = self.runs + self.size - 1
        run: Run = last[0]  # a copy, which can stay in registers
        at: cython.int
        for at in range(leaf.size):
            counts: uint64_t = leaf.before[at + 1] - leaf.before[at]
            negative: cython.double = count_of(counts, False)
            positive: cython.double = count_of(counts, True)
            if self.is_weighted:
                negative, positive = weights[at].total[0], weights[at].total[1]
            if (run.negative + negative <= self.most_negative) & (
                run.positive + positive <= self.most_positive
            ):
                run.negative += negative
                run.positive += positive
            elif negative + positive > 0:
                last[0], run = run, Run(leaf.keys[at], negative, positive)
                last += 1
        last[0], self.size = run, last - self.runs + 1
        return 0


def sort_predictions(parts: list[Part], column: cython.Py_ssize_t) -> Scores:
    """With no tree. Each has the weight 1, and no label is read."""
    part: Part
    memory = bytearray(8 * sum([part.ring.size for part in parts]))
    keys = cython.cast(WordPtr, cython.cast(cython.p_char, memory))
    count: cython.Py_ssize_t = 0
    at: cython.Py_ssize_t
    for part in parts:
        for at in range(part.ring.size):
            pair: Pair = part.at(at)
            keys[count + at] = key_of(score_in(cython.address(pair), column))
        count += part.ring.size
    np.frombuffer(memory, np.uint64).sort()

    scores: Scores = Scores.__new__(Scores)
    scores.memory, scores.size, scores.weight = ByteVector(), 0, count
    scores.runs = cython.cast(RunPtr, scores.memory.extend(count * cython.sizeof(Run)))
    for at in range(count):
        if at and keys[at] == keys[at - 1]:
            scores.runs[scores.size - 1].negative += 1
        else:
            scores.runs[scores.size] = Run(keys[at], 1, 0)
            scores.size += 1
    return scores
