# cython: cdivision=True
"""Precision and recall from the tree: at one threshold, and averaged over all.

Weights are only ever added up, so a light class is not lost in a difference of heavy sums.
"""

import cython
from cython.cimports.auc_engine.bits import key_of
from cython.cimports.auc_engine.tree.counted import CountedTree
from cython.cimports.auc_engine.tree.moments import moments_of, weigh
from cython.cimports.auc_engine.tree.node import (
    WIDTH,
    ByClass,
    NodePtr,
    Weight,
    children,
    count_of,
    rank,
)
from cython.cimports.libc.stdint import uint64_t

from auc_engine.rates import Rates


def rates_of(tree: CountedTree, threshold: cython.double) -> object:
    """O(log k), and with weights as much again for each change since they were last read."""
    weighted: cython.bint = tree.stride != 0
    if weighted:
        moments_of(tree)
    below = cython.declare(ByClass, [0, 0])
    above = cython.declare(ByClass, [0, 0])
    weights = cython.declare(Weight[WIDTH])
    node: NodePtr = tree.root
    height: cython.int
    at: cython.Py_ssize_t
    side: cython.int
    for height in range(tree.height, -1, -1):
        weigh(node, height, weighted, weights)
        place: cython.Py_ssize_t = rank(node, key_of(threshold))
        for side in range(2):
            for at in range(place):
                below[side] += weights[at].total[side]
            for at in range(place + (height > 0), node.size):
                above[side] += weights[at].total[side]
        if height:
            node = children(node)[place]
    return Rates.of(above[1], above[0], below[1], below[0])


def average_precision_of(tree: CountedTree) -> object:
    """None if no positive has weight. O(k), or less where long runs of scores have no positive."""
    weighted: cython.bint = tree.stride != 0
    if weighted:
        moments_of(tree)
    above = cython.declare(ByClass, [0, 0])
    total: cython.double = _precisions(tree.root, tree.height, weighted, above)
    return min(1.0, total / above[1]) if above[1] else None


def _precisions(
    node: NodePtr, height: cython.int, weighted: cython.bint, above: cython.p_double
) -> cython.double:
    """The sum of each positive's weight times the precision at its score.

    `above` has each class's weight over this node, and gets the node's own added.
    """
    if not (height or weighted):
        return _precisions_by_count(node, above)
    weights = cython.declare(Weight[WIDTH])
    weigh(node, height, weighted, weights)
    total: cython.double = 0
    at: cython.int
    for at in range(node.size - 1, -1, -1):
        positive: cython.double = weights[at].total[1]
        if height and positive:
            total += _precisions(children(node)[at], height - 1, weighted, above)
            continue
        above[0] += weights[at].total[0]
        above[1] += positive
        if positive:
            total += positive * above[1] / (above[0] + above[1])
    return total


def _precisions_by_count(leaf: NodePtr, above: cython.p_double) -> cython.double:
    """The same with no branch, and with no step that waits for the last but the sum."""
    whole: uint64_t = leaf.before[leaf.size]
    total: cython.double = 0
    at: cython.int
    for at in range(leaf.size):
        from_here: uint64_t = whole - leaf.before[at]
        hits: cython.double = above[1] + count_of(from_here, True)
        acted_on: cython.double = hits + above[0] + count_of(from_here, False)
        total += count_of(leaf.before[at + 1] - leaf.before[at], True) * hits / acted_on
    above[0] += count_of(whole, False)
    above[1] += count_of(whole, True)
    return total
