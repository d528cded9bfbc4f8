# cython: auto_pickle=False, cdivision=True
"""A B+ tree of distinct scores that counts each class, and so keeps the exact AUC in O(log k).

`twice_wins` is twice the Mann-Whitney statistic: an integer, so it cannot drift. A pair changes it
by an amount that the one descent for its score reveals. The tree holds under 2³¹ pairs.
"""

import cython
from cython.cimports.auc_engine.memory import PointerSlot, WordPtr
from cython.cimports.auc_engine.tree.lanes import add_lanes
from cython.cimports.auc_engine.tree.node import (
    TALL,
    TWO_WIDTHS,
    WIDTH,
    NodePtr,
    children,
    count_of,
    fetch,
    free_node,
    new_node,
    one_of,
    payload,
    rank,
)
from cython.cimports.auc_engine.tree.shape import refill_path, split_path
from cython.cimports.libc.stdint import int64_t, uint64_t
from cython.cimports.libc.string import memmove, memset

# For each class, entering and leaving: zeros, then the change to a count. Adding a slice of a row
# to a node's counts changes those after any entry, with no branch. (The axes read last first.)
_ENTER = cython.declare(uint64_t[TWO_WIDTHS][2])
_LEAVE = cython.declare(uint64_t[TWO_WIDTHS][2])
for _at in range(WIDTH, TWO_WIDTHS):
    for _side in range(2):
        _ENTER[_side][_at], _LEAVE[_side][_at] = one_of(_side), -one_of(_side)


@cython.cclass
class CountedTree:
    """Each call leaves `below` and `tied`, the counts of the other pairs, for its caller.

    A score has `stride` bytes of payload, which start as zeros. Tests lower `capacity`, to get
    tall trees from few pairs.
    """

    def __init__(self, stride: int = 0, capacity: int = WIDTH - 1) -> None:
        if not 4 <= capacity < WIDTH:
            raise ValueError(f"a node holds 4 to {WIDTH - 1} entries")
        self.stride, self.capacity, self.minimum = stride, capacity, max(2, capacity * 3 // 8)
        self.root = new_node(stride)
        self.height: int = 0
        self.counts = self.twice_wins = 0

    def __dealloc__(self) -> None:
        free_node(self.root, self.height)

    def add(self, key: uint64_t, positive: cython.bint) -> cython.int:
        """Leaves the score's payload in `entry`, and an adjacent score's in `neighbour`."""
        leaf: NodePtr = self._descend(key, _ENTER[positive])
        self._put(leaf, key, positive)
        return self._split(key, positive) if leaf.size == self.capacity else 0

    def remove(self, key: uint64_t, positive: cython.bint) -> None:
        """The pair must be there. Leaves its payload's first word in `removed`, and the payload in
        `entry` if others are `tied` with it."""
        leaf: NodePtr = self._descend(key, _LEAVE[positive])
        self._take(leaf, key, positive)
        if leaf.size < self.minimum and self.height:
            refill_path(self, key)

    def slide(
        self, old: uint64_t, was_positive: cython.bint, key: uint64_t, positive: cython.bint
    ) -> cython.int:
        """`remove` and `add`, ordered so that the processor can overlap the two descents."""
        old_leaf: NodePtr = self._descend(old, _LEAVE[was_positive])
        below_old: uint64_t = self.below
        leaf: NodePtr = self._descend(key, _ENTER[positive])
        below_new: uint64_t = self.below
        self.below: uint64_t = below_old
        self._take(old_leaf, old, was_positive)
        self.below = below_new
        self._put(leaf, key, positive)
        if leaf.size == self.capacity:
            self._split(key, positive)
        if old_leaf.size < self.minimum and self.height:
            refill_path(self, old)
        return 0

    def find(self, key: uint64_t) -> None:
        """If the key is absent, `entry` is an adjacent score's payload."""
        leaf: NodePtr = self._descend(key, cython.NULL)
        at: cython.Py_ssize_t = rank(leaf, key)
        self.below += leaf.before[at]
        self.tied = leaf.before[at + 1] - leaf.before[at] if leaf.keys[at] == key else 0
        self.entry = payload(leaf, at - (at == leaf.size), self.stride)

    def warm(self, key: uint64_t) -> None:
        """Start to fetch the leaf of a key that will soon be added or removed."""
        node: NodePtr = self.root
        _: cython.int
        for _ in range(self.height):
            node = children(node)[rank(node, key)]
        fetch(node, False)

    def _descend(self, key: uint64_t, steps: WordPtr) -> NodePtr:
        """Find the key's leaf, changing the counts on the way unless `steps` is null."""
        node: NodePtr = self.root
        below: uint64_t = 0
        height: cython.int
        for height in range(self.height):
            at: cython.Py_ssize_t = rank(node, key)
            below += node.before[at]
            child: NodePtr = children(node)[at]
            if self.height >= TALL and height:
                fetch(child, height + 1 < self.height)
            if steps:
                add_lanes(node.before, steps + (WIDTH - 1 - at))
                node.stale = True
            node = child
        self.below = below
        return node

    def _put(self, leaf: NodePtr, key: uint64_t, positive: cython.bint) -> None:
        at: cython.Py_ssize_t = rank(leaf, key)
        size: cython.Py_ssize_t = leaf.size
        one: uint64_t = one_of(positive)
        tie: cython.bint = leaf.keys[at] == key
        self.below += leaf.before[at]
        self.tied = leaf.before[at + 1] - leaf.before[at] if tie else 0
        self.twice_wins += self._twice_wins_of(positive)
        self.counts += one
        leaf.size, leaf.stale = size + 1 - tie, True
        if self.stride:
            self.entry = payload(leaf, at, self.stride)
            self.neighbour = payload(leaf, at - 1 if at else 1, self.stride)
            if not tie:
                memmove(self.entry + self.stride, self.entry, self.stride * (size - at))
                memset(self.entry, 0, self.stride)
        entry: cython.Py_ssize_t
        if tie:
            add_lanes(leaf.before, _ENTER[positive] + (WIDTH - 1 - at))
            return
        count: uint64_t = leaf.before[at]
        for entry in range(at, size + 1):
            key, leaf.keys[entry] = leaf.keys[entry], key
            count, leaf.before[entry + 1] = leaf.before[entry + 1], count + one

    def _take(self, leaf: NodePtr, key: uint64_t, positive: cython.bint) -> None:
        at: cython.Py_ssize_t = rank(leaf, key)
        size: cython.Py_ssize_t = leaf.size
        one: uint64_t = one_of(positive)
        self.below += leaf.before[at]
        self.tied = leaf.before[at + 1] - leaf.before[at] - one
        self.counts -= one
        self.twice_wins -= self._twice_wins_of(positive)
        leaf.size, leaf.stale = size - (not self.tied), True
        if self.stride:
            self.entry = payload(leaf, at, self.stride)
            self.removed = cython.cast(PointerSlot, self.entry)[0]
            if not self.tied:
                memmove(self.entry, self.entry + self.stride, self.stride * (size - at - 1))
        entry: cython.Py_ssize_t
        if self.tied:
            add_lanes(leaf.before, _LEAVE[positive] + (WIDTH - 1 - at))
            return
        key = leaf.keys[size]
        count: uint64_t = leaf.before[size]
        for entry in range(size - 1, at - 1, -1):
            key, leaf.keys[entry] = leaf.keys[entry], key
            count, leaf.before[entry] = leaf.before[entry], count - one

    def _twice_wins_of(self, positive: cython.bint) -> int64_t:
        """A positive wins against the negatives below it; a negative loses to positives above."""
        under: uint64_t = 2 * self.below + self.tied
        over: uint64_t = 2 * self.counts - under
        return positive * count_of(under, False) + (1 - positive) * count_of(over, True)

    def _split(self, key: uint64_t, positive: cython.bint) -> cython.int:
        try:
            split_path(self, key)
        except MemoryError:
            self.remove(key, positive)  # a leaf must not stay full
            raise
        if self.stride:
            leaf: NodePtr = self._descend(key, cython.NULL)
            at: cython.Py_ssize_t = rank(leaf, key)
            self.below += leaf.before[at]
            self.entry = payload(leaf, at, self.stride)
            self.neighbour = payload(leaf, at - 1 if at else 1, self.stride)
        return 0
