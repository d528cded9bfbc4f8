# cython: cdivision=True
"""Sums over a subtree from which the weighted AUC and DeLong's variance follow with no scan.

A change marks its path stale, and a read refreshes only what is stale. A node's sums are always
made afresh from its entries and never adjusted, so rounding errors do not build up.
"""

import cython
from cython.cimports.auc_engine.bits import prefetch
from cython.cimports.auc_engine.tree.counted import CountedTree
from cython.cimports.auc_engine.tree.moments import Places, SumsPtr
from cython.cimports.auc_engine.tree.node import (
    WIDTH,
    ByClass,
    Moments,
    MomentsPtr,
    NodePtr,
    Weight,
    WeightPtr,
    children,
    count_of,
    fetch_counts,
    payload,
)
from cython.cimports.libc.math import NAN
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.libc.string import memset


def moments_of(tree: CountedTree) -> MomentsPtr:
    """O(log k) for each change since the last call, and at most O(k)."""
    if tree.root.stale:
        _refresh(tree.root, tree.height, tree.stride != 0)
    return cython.address(tree.root.moments)


def weigh(node: NodePtr, height: cython.int, weighted: cython.bint, weights: WeightPtr) -> None:
    """Write the weight of each of a node's entries. Its children must not be stale."""
    at: cython.int
    side: cython.int
    if not weighted:
        for at in range(node.size):
            counts: uint64_t = node.before[at + 1] - node.before[at]
            for side in range(2):
                weights[at].total[side] = weights[at].squares[side] = count_of(counts, side)
    elif height:
        for at in range(node.size):
            weights[at] = children(node)[at].moments.weight
    else:
        for at in range(node.size):
            weights[at] = cython.cast(SumsPtr, payload(node, 0, 0))[at].rounded


def fold(weights: WeightPtr, size: cython.Py_ssize_t, moments: MomentsPtr) -> None:
    """The moments of a run of scores, from the weight at each."""
    sums = cython.declare(Moments)
    memset(cython.address(sums), 0, cython.sizeof(Moments))
    place = cython.declare(ByClass)
    at: cython.Py_ssize_t
    side: cython.int
    for at in range(size):
        for side in range(2):
            place[side] = sums.weight.total[1 - side] + 0.5 * weights[at].total[1 - side]
        for side in range(2):
            sums.wins[side] += weights[at].total[side] * place[side]
            sums.centre[side] += weights[at].squares[side] * place[side]
            sums.scatter[side] += weights[at].squares[side] * place[side] * place[side]
            sums.weight.total[side] += weights[at].total[side]
            sums.weight.squares[side] += weights[at].squares[side]
    moments[0] = sums
    _centre(moments)


def _fold_counts(leaf: NodePtr) -> None:
    """`weigh` and `fold` in half the steps, for a leaf without weights."""
    sums = cython.declare(Moments)
    memset(cython.address(sums), 0, cython.sizeof(Moments))
    at: cython.Py_ssize_t
    side: cython.int
    for at in range(leaf.size):
        before: uint64_t = leaf.before[at]
        counts: uint64_t = leaf.before[at + 1] - before
        for side in range(2):
            place: cython.double = 0.5 * count_of(2 * before + counts, 1 - side)
            wins: cython.double = count_of(counts, side) * place
            sums.wins[side] += wins
            sums.scatter[side] += wins * place
    for side in range(2):
        sums.weight.total[side] = sums.weight.squares[side] = count_of(leaf.before[leaf.size], side)
        sums.centre[side] = sums.wins[side]
    leaf.moments = sums
    _centre(cython.address(leaf.moments))


def _centre(sums: MomentsPtr) -> None:
    """`centre` and `scatter` come as sums of places and of their squares."""
    side: cython.int
    for side in range(2):
        if sums.weight.squares[side]:
            centre: cython.double = sums.centre[side] / sums.weight.squares[side]
            scatter: cython.double = sums.scatter[side] - centre * sums.centre[side]
            sums.centre[side] = centre
            # What is left of equal places after that subtraction is rounding noise.
            sums.scatter[side] = scatter if scatter > 1e-14 * sums.scatter[side] else 0


def delong_variance(moments: MomentsPtr) -> cython.double:
    """NaN unless each class has two effective pairs. With equal weights this is DeLong's own."""
    variance: cython.double = 0
    pairs: cython.double = moments.weight.total[0] * moments.weight.total[1]
    side: cython.int
    for side in range(2):
        total: cython.double = moments.weight.total[side]
        squares: cython.double = moments.weight.squares[side]
        effective: cython.double = total * total / squares
        if not effective > 1.9999:
            return cython.cast(cython.double, NAN)
        offset: cython.double = moments.centre[side] - moments.wins[side] / total
        scatter: cython.double = moments.scatter[side] + squares * offset * offset
        variance += scatter / (pairs * pairs) * effective / (effective - 1)
    return variance if variance > 1e-29 else 0


def _refresh(node: NodePtr, height: cython.int, weighted: cython.bint) -> None:
    at: cython.int
    if height:
        for at in range(node.size):  # all at once, or each child would wait for memory in turn
            prefetch(children(node)[at])
            prefetch(cython.address(children(node)[at].stale))
        for at in range(node.size):
            if children(node)[at].stale:
                fetch_counts(children(node)[at])
        for at in range(node.size):
            if children(node)[at].stale:
                _refresh(children(node)[at], height - 1, weighted)
        _join(node)
    elif weighted:
        weights = cython.declare(Weight[WIDTH])
        weigh(node, 0, weighted, weights)
        fold(weights, node.size, cython.address(node.moments))
    else:
        _fold_counts(node)
    node.stale = False


def _join(node: NodePtr) -> None:
    """Scatter is taken about the centre in a second pass: raw squares would cancel near AUC 1."""
    sums = cython.declare(Moments)
    memset(cython.address(sums), 0, cython.sizeof(Moments))
    centres = cython.declare(Places)
    child: MomentsPtr
    at: cython.int
    side: cython.int
    for at in range(node.size):
        child = cython.address(children(node)[at].moments)
        for side in range(2):
            below: cython.double = sums.weight.total[1 - side]
            centres[at][side] = child.centre[side] + below
            sums.wins[side] += child.wins[side] + child.weight.total[side] * below
            sums.centre[side] += child.weight.squares[side] * centres[at][side]
        for side in range(2):
            sums.weight.total[side] += child.weight.total[side]
            sums.weight.squares[side] += child.weight.squares[side]
    for side in range(2):
        if sums.weight.squares[side]:
            sums.centre[side] /= sums.weight.squares[side]
    for at in range(node.size):
        child = cython.address(children(node)[at].moments)
        for side in range(2):
            offset: cython.double = centres[at][side] - sums.centre[side]
            sums.scatter[side] += child.scatter[side] + child.weight.squares[side] * offset * offset
    node.moments = sums
