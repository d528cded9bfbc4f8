# cython: cdivision=True
"""Slow views of a whole tree, for checks and comparisons."""

from typing import Any

import cython
from cython.cimports.auc_engine.bits import LAST_KEY, score_of
from cython.cimports.auc_engine.tree.counted import CountedTree
from cython.cimports.auc_engine.tree.node import NodePtr, children, count_of
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.stdint import int64_t, uint64_t


def walk_auc(tree: CountedTree) -> float | None:
    """The unweighted AUC by a visit to every score, in O(k): the paper's baseline."""
    pairs: int64_t = count_of(tree.counts, False) * count_of(tree.counts, True)
    return _twice_wins(tree.root, tree.height, 0) / (2.0 * pairs) if pairs else None


@cython.cfunc
@cython.exceptval(check=False)
def _twice_wins(node: NodePtr, height: cython.int, below: uint64_t) -> int64_t:
    wins: int64_t = 0
    at: cython.int
    if height:
        for at in range(node.size):
            wins += _twice_wins(children(node)[at], height - 1, below + node.before[at])
    else:
        for at in range(node.size):
            positives: int64_t = count_of(node.before[at + 1] - node.before[at], True)
            wins += positives * count_of(2 * below + node.before[at] + node.before[at + 1], False)
    return wins


def entries(tree: CountedTree) -> list[Any]:
    """The root's entries, each as (score, negatives, positives, the child's entries or None)."""
    return _entries(tree.root, tree.height)


@cython.cfunc
def _entries(node: NodePtr, height: cython.int) -> list[Any]:
    found = []
    at: cython.int
    for at in range(node.size):
        score: cython.double = INFINITY if node.keys[at] == LAST_KEY else score_of(node.keys[at])
        counts: uint64_t = node.before[at + 1] - node.before[at]
        child = _entries(children(node)[at], height - 1) if height else None
        found.append((score, count_of(counts, False), count_of(counts, True), child))
    return found
