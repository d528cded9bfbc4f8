# cython: auto_pickle=False, cdivision=True
"""Runs of neighbouring scores taken as one: a coarse ROC curve.

Groups are in rising order. A point holds just the score of its key. Any other group holds scores
from its key up to, but not including, the next group's.
"""

import cython
import numpy as np
from cython.cimports.auc_engine.bits import LAST_KEY, leading_zeros, score_of
from cython.cimports.auc_engine.memory import release, resized
from cython.cimports.auc_engine.tree.counted import CountedTree
from cython.cimports.auc_engine.tree.groups import Cutter, CutterPtr, Group, GroupPtr
from cython.cimports.auc_engine.tree.moments import moments_of, weigh
from cython.cimports.auc_engine.tree.node import WIDTH, NodePtr, Weight, children
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.libc.string import memset
from numpy.typing import NDArray


@cython.cclass
class Groups:
    def __cinit__(self) -> None:
        self.size: int = 0
        self.capacity: int = 0
        self.items: GroupPtr = cython.NULL

    def __dealloc__(self) -> None:
        release(self.items)

    def reserve(self, more: cython.Py_ssize_t) -> cython.int:
        if self.size + more > self.capacity:
            capacity: cython.Py_ssize_t = max(2 * self.size, self.size + more)
            self.items = cython.cast(GroupPtr, resized(self.items, capacity * cython.sizeof(Group)))
            self.capacity = capacity
        return 0

    def append(
        self, key: uint64_t, point: cython.bint, negative: cython.double, positive: cython.double
    ) -> cython.int:
        self.reserve(1)
        group: GroupPtr = self.items + self.size
        memset(group, 0, cython.sizeof(Group))
        group.key, group.point = key, point
        group.weight.total[0], group.weight.total[1] = negative, positive
        self.size += 1
        return 0

    def reverse(self) -> None:
        at: cython.Py_ssize_t
        for at in range(self.size // 2):
            opposite: cython.Py_ssize_t = self.size - 1 - at
            self.items[at], self.items[opposite] = self.items[opposite], self.items[at]

    def area(self) -> tuple[cython.double, cython.double, cython.double]:
        """The least AUC that these groups allow, the middle, and the most. NaN with one class."""
        negatives: cython.double = 0
        positives: cython.double = 0
        won: cython.double = 0
        lost: cython.double = 0
        unknown: cython.double = 0
        at: cython.Py_ssize_t
        for at in range(self.size):
            negative: cython.double = self.items[at].weight.total[0]
            positive: cython.double = self.items[at].weight.total[1]
            tied: cython.double = 0.5 * negative * positive * self.items[at].point
            won += positive * negatives + tied
            lost += negative * positives + tied
            unknown += negative * positive - 2 * tied
            negatives += negative
            positives += positive
        pairs: cython.double = won + unknown + lost
        return won / pairs, (won + 0.5 * unknown) / pairs, (won + unknown) / pairs

    def roc_curve(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        rows = [(0.0, 0.0, float(INFINITY))]
        at: cython.Py_ssize_t
        for at in range(self.size - 1, -1, -1):
            group: GroupPtr = self.items + at
            if group.weight.total[0] or group.weight.total[1]:
                threshold: cython.double = score_of(group.key) if group.key > 1 else -INFINITY
                rows.append((group.weight.total[0], group.weight.total[1], threshold))
        negatives, positives, thresholds = np.array(rows).T
        negatives, positives = negatives.cumsum(), positives.cumsum()
        return negatives / negatives[-1], positives / positives[-1], thresholds.copy()


def cut_evenly(tree: CountedTree, share: cython.double) -> Groups:
    """Groups that are points or hold at most `share` of each class, between two empty points.

    Subtrees that fit a group are not entered, so this is O((log k) / share).
    """
    groups = Groups()
    groups.append(0, True, 0, 0)
    cutter = cython.declare(Cutter)
    cutter.weighted, cutter.floor, cutter.last_key = tree.stride != 0, 0, 0
    side: cython.int
    for side in range(2):
        cutter.limit[side] = min(share, 2) * moments_of(tree).weight.total[side]
    groups.items[0].weight.total[0] = INFINITY  # so that the first score opens a group
    _cut(cython.address(cutter), groups, tree.root, tree.height)
    groups.items[0].weight.total[0] = 0
    _close(cython.address(cutter))
    groups.append(cutter.last_key + 1, True, 0, 0)
    return groups


def _cut(cutter: CutterPtr, groups: Groups, node: NodePtr, height: cython.int) -> cython.int:
    weights = cython.declare(Weight[WIDTH])
    weigh(node, height, cutter.weighted, weights)
    groups.reserve(WIDTH)
    cutter.open = groups.items + groups.size - 1
    held: Weight = cutter.open.weight  # a copy, which can stay in registers
    at: cython.int
    side: cython.int
    for at in range(node.size):
        fits: cython.bint = node.keys[at] != LAST_KEY  # which is no bound to end a group on
        for side in range(2):
            held.total[side] += weights[at].total[side]
            held.squares[side] += weights[at].squares[side]
            fits &= held.total[side] <= cutter.limit[side]
        if fits:
            cutter.open.weight, cutter.open.point = held, False
        elif height:
            _cut(cutter, groups, children(node)[at], height - 1)
            held = cutter.open.weight
            continue
        else:
            _close(cutter)
            cutter.floor, held = cutter.last_key, weights[at]
            cutter.open += 1
            cutter.open.key, cutter.open.point, cutter.open.weight = node.keys[at], True, held
            groups.size += 1
        cutter.last_key = node.keys[at]
    return 0


def _close(cutter: CutterPtr) -> None:
    """Start the open group at the roundest key above the last group, to save bytes later."""
    group: GroupPtr = cutter.open
    if not group.point:
        spare: cython.int = 63 - leading_zeros(group.key ^ cutter.floor)
        group.key = group.key >> spare << spare
