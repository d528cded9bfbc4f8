# cython: auto_pickle=False, cdivision=True
"""A B+ tree of distinct scores that counts each class, and so keeps the exact AUC in O(log k).

`twice_wins` is twice the Mann-Whitney statistic: an integer, so it cannot drift. A pair changes it
by an amount that the one descent for its score reveals. The tree holds under 2³¹ pairs.
"""

import cython
from cython.cimports.auc_engine.bits import prefetch
from cython.cimports.auc_engine.memory import WordPtr
from cython.cimports.auc_engine.tree.counted import Path, PathPtr
from cython.cimports.auc_engine.tree.node import (
    TWO_WIDTHS,
    WIDTH,
    NodePtr,
    children,
    count_of,
    free_node,
    new_node,
    new_root,
    one_of,
    payload,
    refill_child,
    split_child,
)
from cython.cimports.libc.stdint import int64_t, uint64_t
from cython.cimports.libc.string import memmove, memset

# Zeros, then ones. A slice of it masks the entries after any one, with no branch.
_STEP = cython.declare(uint64_t[TWO_WIDTHS])
memset(_STEP + WIDTH, 0xFF, 8 * WIDTH)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _rank(keys: WordPtr, key: uint64_t) -> cython.Py_ssize_t:
    """How many keys are smaller. Two rounds of independent comparisons beat five of bisection."""
    step: cython.Py_ssize_t
    eighth: cython.Py_ssize_t = 0
    for step in range(1, WIDTH // 4):
        eighth += keys[4 * step - 1] < key
    at: cython.Py_ssize_t = 4 * eighth
    for step in range(3):
        at += keys[4 * eighth + step] < key
    return at


@cython.cclass
class CountedTree:
    """Each call leaves `below` and `tied`, the counts of the other pairs, for its caller.

    It also leaves `entry`: the score's `stride` bytes of payload, which start as zeros.
    Tests lower `capacity`, to get tall trees from few pairs.
    """

    def __init__(self, stride: int = 0, capacity: int = WIDTH - 1) -> None:
        if not 4 <= capacity < WIDTH:
            raise ValueError(f"a node holds 4 to {WIDTH - 1} entries")
        self.stride, self.capacity, self.minimum = stride, capacity, max(2, capacity * 3 // 8)
        self.root = new_node(stride)
        self.height = self.counts = self.twice_wins = 0

    def __dealloc__(self) -> None:
        free_node(self.root, self.height)

    def add(self, key: uint64_t, positive: cython.bint) -> cython.int:
        path = cython.declare(Path)
        self._descend(key, cython.address(path))
        while path.nodes[0].size == self.capacity:
            self._split(cython.address(path))
            self._descend(key, cython.address(path))
        leaf: NodePtr = path.nodes[0]
        at: cython.Py_ssize_t = path.turns[0]
        one: uint64_t = one_of(positive)
        self.entry = payload(leaf, at, self.stride)
        if leaf.keys[at] == key:
            self.tied = leaf.before[at + 1] - leaf.before[at]
        else:
            self.tied = 0
            later: cython.Py_ssize_t = leaf.size - at
            memmove(leaf.keys + at + 1, leaf.keys + at, 8 * later)
            memmove(leaf.before + at + 1, leaf.before + at, 8 * (later + 1))
            if self.stride:
                memmove(self.entry + self.stride, self.entry, self.stride * later)
                memset(self.entry, 0, self.stride)
            leaf.keys[at] = key
            leaf.size += 1
        self._count(leaf, at, one)
        self._count_above(cython.address(path), one)
        self.twice_wins += self._twice_wins_of(positive)
        return 0

    def remove(self, key: uint64_t, positive: cython.bint) -> None:
        """The pair must be in the tree. `entry` is valid only if others are `tied` with it."""
        path = cython.declare(Path)
        self._descend(key, cython.address(path))
        leaf: NodePtr = path.nodes[0]
        at: cython.Py_ssize_t = path.turns[0]
        one: uint64_t = one_of(positive)
        self.entry = payload(leaf, at, self.stride)
        self.tied = leaf.before[at + 1] - leaf.before[at] - one
        self._count(leaf, at, -one)
        self._count_above(cython.address(path), -one)
        self.twice_wins -= self._twice_wins_of(positive)
        if not self.tied:
            later: cython.Py_ssize_t = leaf.size - at
            memmove(leaf.keys + at, leaf.keys + at + 1, 8 * later)
            memmove(leaf.before + at, leaf.before + at + 1, 8 * later)
            if self.stride:
                memmove(self.entry, self.entry + self.stride, self.stride * (later - 1))
            leaf.size -= 1
            if leaf.size < self.minimum:
                self._refill(cython.address(path))

    def find(self, key: uint64_t) -> None:
        """If the key is absent, `entry` is that of a neighbour, on either side."""
        path = cython.declare(Path)
        self._descend(key, cython.address(path))
        leaf: NodePtr = path.nodes[0]
        at: cython.Py_ssize_t = path.turns[0]
        self.tied = leaf.before[at + 1] - leaf.before[at] if leaf.keys[at] == key else 0
        self.entry = payload(leaf, min(at, leaf.size - 1), self.stride)

    def warm(self, key: uint64_t) -> None:
        """Start to fetch the leaf of a key that will soon be added or removed."""
        node: NodePtr = self.root
        _level: cython.int
        for _level in range(self.height):
            node = children(node)[_rank(node.keys, key)]
        line: cython.int
        for line in range(2 * WIDTH // 8 + 1):
            prefetch(node.keys + (8 * line - 1))

    def _descend(self, key: uint64_t, path: PathPtr) -> None:
        node: NodePtr = self.root
        below: uint64_t = 0
        height: cython.Py_ssize_t = self.height
        while True:
            at: cython.Py_ssize_t = _rank(node.keys, key)
            path.nodes[height], path.turns[height] = node, at
            below += node.before[at]
            if not height:
                break
            node = children(node)[at]
            height -= 1
        self.below = below

    def _count(self, node: NodePtr, at: cython.Py_ssize_t, change: uint64_t) -> None:
        later: WordPtr = _STEP + (WIDTH - 1 - at)
        entry: cython.Py_ssize_t
        for entry in range(WIDTH):
            node.before[entry] += later[entry] & change
        node.stale = True

    def _count_above(self, path: PathPtr, change: uint64_t) -> None:
        height: cython.Py_ssize_t
        for height in range(1, self.height + 1):
            self._count(path.nodes[height], path.turns[height], change)
        self.counts += change

    def _twice_wins_of(self, positive: cython.bint) -> int64_t:
        """A positive wins against the negatives below it; a negative loses to positives above."""
        under: uint64_t = 2 * self.below + self.tied
        over: uint64_t = 2 * self.counts - under
        return positive * count_of(under, False) + (1 - positive) * count_of(over, True)

    def _split(self, path: PathPtr) -> cython.int:
        """Split the highest of the full nodes that end the path."""
        height: cython.int = 0
        while height < self.height and path.nodes[height + 1].size == self.capacity:
            height += 1
        if height == self.height:
            self.root = new_root(self.root)
            self.height += 1
            path.nodes[height + 1], path.turns[height + 1] = self.root, 0
        # Sorted scores keep arriving at one end, so there the other part is left fuller.
        keep: cython.int = self.capacity // 2
        if path.turns[height] == 0:
            keep = self.minimum
        elif path.turns[height] >= self.capacity - 1:
            keep = self.capacity - self.minimum
        parent: NodePtr = path.nodes[height + 1]
        split_child(parent, path.turns[height + 1], keep, self._stride_at(height))
        for height in range(height + 1, self.height + 1):  # noqa: B020
            path.nodes[height].stale = True
        return 0

    def _refill(self, path: PathPtr) -> None:
        height: cython.int = 0
        while height < self.height and path.nodes[height].size < self.minimum:
            parent: NodePtr = path.nodes[height + 1]
            refill_child(parent, path.turns[height + 1], self.capacity, self._stride_at(height))
            height += 1
        if self.height and self.root.size == 1:
            child: NodePtr = children(self.root)[0]
            free_node(self.root, 0)
            self.root = child
            self.height -= 1

    def _stride_at(self, height: cython.int) -> cython.int:
        return cython.sizeof(NodePtr) if height else self.stride
