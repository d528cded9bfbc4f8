# cython: auto_pickle=False
"""The paper's weighted list P of the scores that have a positive, with its search tree TP.

It lets the compressed list step to the next positive in O(1). Keys are in the paper's order.
"""

import cython
from cython.cimports.auc_engine.bits import LAST_KEY
from cython.cimports.auc_engine.memory import allocated, release
from cython.cimports.auc_engine.paper.positives import Link, LinkPtr, LinkSlot
from cython.cimports.auc_engine.tree.counted import CountedTree
from cython.cimports.libc.stdint import int64_t, uint64_t


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _at_or_before(neighbour: LinkPtr, key: uint64_t) -> LinkPtr:
    """The last step of the paper's MaxPos."""
    return neighbour.previous if neighbour.key > key else neighbour


@cython.cclass
class PositiveList:
    """`first` and `last` are the sentinels, with keys that no score has."""

    def __init__(self, capacity: int) -> None:
        self.first: Link
        self.last: Link
        self.first.next, self.last.previous = cython.address(self.last), cython.address(self.first)
        self.last.key = LAST_KEY
        self.index = CountedTree(cython.sizeof(LinkPtr), capacity)
        self.index.add(self.first.key, True)
        cython.cast(LinkSlot, self.index.entry)[0] = cython.address(self.first)
        self.spare: LinkPtr = cython.NULL

    def __dealloc__(self) -> None:
        release(self.spare)
        link: LinkPtr = self.first.next
        while link and link.next:
            passed: LinkPtr = link
            link = link.next
            release(passed)

    def count_negative(self, key: uint64_t, step: cython.int) -> None:
        self.index.find(key)
        link: LinkPtr = _at_or_before(cython.cast(LinkSlot, self.index.entry)[0], key)
        link.gap_negatives += step
        link.own[0] += step * (link.key == key)

    def add_positive(self, key: uint64_t) -> LinkPtr:
        """Returns the score's link. If that is new, the caller must `divide` the gap before it."""
        if not self.spare:
            self.spare = cython.cast(LinkPtr, allocated(cython.sizeof(Link)))
        self.index.add(key, True)
        slot = cython.cast(LinkSlot, self.index.entry)
        if not self.index.tied:
            link: LinkPtr = self.spare
            before: LinkPtr = _at_or_before(cython.cast(LinkSlot, self.index.neighbour)[0], key)
            link.key, link.own[1], link.previous, link.next = key, 0, before, before.next
            link.next.previous = before.next = slot[0] = link
            self.spare = cython.NULL
        slot[0].own[1] += 1
        return slot[0]

    def divide(self, link: LinkPtr, between: int64_t, tied: int64_t) -> None:
        """A new link has `tied` negatives, and `between` more from the last link's score on."""
        link.own[0] = tied
        link.gap_negatives = link.previous.gap_negatives - between
        link.previous.gap_negatives = between

    def remove_positive(self, key: uint64_t) -> None:
        self.index.remove(key, True)
        link = cython.cast(LinkPtr, self.index.removed)
        link.own[1] -= 1
        if not link.own[1]:
            link.previous.gap_negatives += link.gap_negatives
            link.previous.next, link.next.previous = link.next, link.previous
            release(self.spare)
            self.spare = link

    def links(self) -> list[tuple[int, int, int]]:
        """For each link, its own negatives and positives, and the negatives in its gap."""
        found = []
        link: LinkPtr = cython.address(self.first)
        while link:
            found.append((link.own[0], link.own[1], link.gap_negatives))
            link = link.next
        return found
