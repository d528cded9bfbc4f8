# cython: auto_pickle=False, cdivision=True
"""The metrics that are read off the whole ROC curve, which takes a pass over the tree."""

from typing import Any

import cython
from cython.cimports.auc_engine.memory import allocated, release, resized
from cython.cimports.auc_engine.metrics.curve import Corner, CornerPtr
from cython.cimports.auc_engine.tree.counted import CountedTree
from cython.cimports.auc_engine.tree.moments import moments_of, weigh
from cython.cimports.auc_engine.tree.node import WIDTH, NodePtr, Weight, children
from cython.cimports.libc.math import exp, fabs, log1p

from auc_engine.arguments import read_setting


class Curve:
    """The corners of the exact ROC curve, from the top score down. Both classes need weight.

    It costs O(k), or less where long runs of scores have one class.
    """

    def __init__(self, tree: CountedTree) -> None:
        self.capacity, self.size, self.run = 0, 1, -1
        self.corners = cython.cast(CornerPtr, allocated(cython.sizeof(Corner)))
        self.corners[0] = Corner(0, 0)
        if tree.stride:
            moments_of(tree)
        self._take(tree.root, tree.height, tree.stride != 0)
        self.whole = self.corners[self.size - 1]

    def __dealloc__(self) -> None:
        release(self.corners)

    def ks(self) -> float:
        largest: cython.double = 0
        at: cython.Py_ssize_t
        for at in range(self.size):
            gap: cython.double = self.corners[at].positive * self.whole.negative
            largest = max(largest, fabs(gap - self.corners[at].negative * self.whole.positive))
        return min(1.0, largest / (self.whole.negative * self.whole.positive))

    def recall_at_fpr(self, max_fpr: Any) -> float:
        last: cython.Py_ssize_t = self._last_within(read_rate(max_fpr))
        return float(self.corners[last].positive / self.whole.positive)

    def partial_auc(self, max_fpr: Any) -> float:
        rate: cython.double = read_rate(max_fpr)
        end: cython.double = rate * self.whole.negative
        area: cython.double = 0
        at: cython.Py_ssize_t
        for at in range(min(self._last_within(rate) + 1, self.size - 1)):
            here: CornerPtr = self.corners + at
            step: cython.double = here[1].negative - here.negative
            if step > 0:
                width: cython.double = min(step, end - here.negative)
                rise: cython.double = (here[1].positive - here.positive) * width / step
                area += width * (here.positive + rise / 2)
        area /= self.whole.negative * self.whole.positive
        return min(1.0, (1 + (area - rate**2 / 2) / (rate - rate**2 / 2)) / 2)

    def h_measure(self) -> float:
        """Each corner of the convex hull is the best threshold for one range of costs."""
        hull = cython.cast(CornerPtr, allocated(self.size * cython.sizeof(Corner)))
        size: cython.Py_ssize_t = 0
        at: cython.Py_ssize_t
        for at in range(self.size):
            while size > 1 and not _turns_right(hull + size - 2, self.corners[at]):
                size -= 1
            hull[size] = self.corners[at]
            size += 1
        loss: cython.double = _least_loss(hull, size)
        hull[1] = self.whole
        loss /= _least_loss(hull, 2)
        release(hull)
        return max(0.0, 1 - loss)

    def _last_within(self, rate: cython.double) -> cython.Py_ssize_t:
        at: cython.Py_ssize_t = 0
        while at + 1 < self.size and self.corners[at + 1].negative / self.whole.negative <= rate:
            at += 1
        return at

    def _take(self, node: NodePtr, height: cython.int, weighted: cython.bint) -> cython.int:
        weights = cython.declare(Weight[WIDTH])
        weigh(node, height, weighted, weights)
        at: cython.int
        for at in range(node.size - 1, -1, -1):
            negative: cython.double = weights[at].total[0]
            positive: cython.double = weights[at].total[1]
            run: cython.int = (positive > 0) - 2 * ((positive > 0) & (negative > 0))
            if height and run < 0:
                self._take(children(node)[at], height - 1, weighted)
                continue
            if self.size >= self.capacity:
                self.capacity = 2 * self.size + 64
                memory = resized(self.corners, self.capacity * cython.sizeof(Corner))
                self.corners = cython.cast(CornerPtr, memory)
            last: Corner = self.corners[self.size - 1]
            self.size += (run < 0) | (run != self.run)
            self.corners[self.size - 1] = Corner(last.negative + negative, last.positive + positive)
            self.run = run
        return 0


def read_rate(value: Any) -> float:
    if (rate := read_setting(value, "max_fpr")) > 1:
        raise ValueError(f"max_fpr must be at most 1: {value}")
    return rate


@cython.cfunc
@cython.exceptval(check=False)
def _turns_right(two: CornerPtr, third: Corner) -> cython.bint:
    rise: cython.double = (two[1].positive - two.positive) * (third.negative - two.negative)
    chord: cython.double = (third.positive - two.positive) * (two[1].negative - two.negative)
    return rise > chord


@cython.cfunc
@cython.exceptval(check=False)
def _least_loss(hull: CornerPtr, size: cython.Py_ssize_t) -> cython.double:
    """The mean over c ~ Beta(2, b), where a false positive costs c and a miss 1 - c.

    Hand and Anagnostopoulos chose b so that the mode of c is the positives' share.
    """
    whole: Corner = hull[size - 1]
    b: cython.double = 1 + whole.negative / whole.positive
    loss: cython.double = 0
    at: cython.Py_ssize_t
    for at in range(1, size):  # each step is taken where c is under its share of positives
        negative: cython.double = hull[at].negative - hull[at - 1].negative
        positive: cython.double = hull[at].positive - hull[at - 1].positive
        if negative > 0 and positive > 0:
            c: cython.double = positive / (negative + positive)
            tail: cython.double = exp(b * log1p(-c))
            mass_over: cython.double = tail * (1 + b * c)
            cost_over: cython.double = tail * (1 + b * c + b * (b + 1) * c * c / 2) * 2 / (b + 2)
            loss += negative * (2 / (b + 2) - cost_over) + positive * (mass_over - cost_over)
    return loss
