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


@cython.cclass
class PositiveList:
    """`first` and `last` are the sentinels, with keys that no score has."""

    def __init__(self, capacity: int) -> None:
        self.first: Link
        self.last: Link
        self.first.next, self.last.previous = cython.address(self.last), cython.address(self.first)
        self.last.key = LAST_KEY
        self.index = CountedTree(cython.sizeof(LinkPtr), capacity)
        self._index(cython.address(self.first))

    def __dealloc__(self) -> None:
        link: LinkPtr = self.first.next
        while link and link.next:
            passed: LinkPtr = link
            link = link.next
            release(passed)

    def at_or_before(self, key: uint64_t) -> LinkPtr:
        """The paper's MaxPos. O(log k)."""
        self.index.find(key)
        link: LinkPtr = cython.cast(LinkSlot, self.index.entry)[0]
        return link.previous if link.key > key else link

    def count_negative(self, key: uint64_t, step: cython.int) -> None:
        link: LinkPtr = self.at_or_before(key)
        link.gap_negatives += step
        link.own[0] += step * (link.key == key)

    def split(self, link: LinkPtr, key: uint64_t, between: int64_t, tied: int64_t) -> cython.int:
        """Add a score's first positive, `between` negatives after the start of `link`'s gap."""
        new = cython.cast(LinkPtr, allocated(cython.sizeof(Link)))
        new.key, new.own[0], new.own[1] = key, tied, 1
        new.gap_negatives, link.gap_negatives = link.gap_negatives - between, between
        new.previous, new.next = link, link.next
        link.next.previous = new
        link.next = new
        return self._index(new)

    def remove_positive(self, link: LinkPtr) -> None:
        link.own[1] -= 1
        if not link.own[1]:
            link.previous.gap_negatives += link.gap_negatives
            link.previous.next, link.next.previous = link.next, link.previous
            self.index.remove(link.key, True)
            release(link)

    def _index(self, link: LinkPtr) -> cython.int:
        self.index.add(link.key, True)
        cython.cast(LinkSlot, self.index.entry)[0] = link
        return 0

    def links(self) -> list[tuple[int, int, int]]:
        """For each link, its own negatives and positives, and the negatives in its gap."""
        found = []
        link: LinkPtr = cython.address(self.first)
        while link:
            found.append((link.own[0], link.own[1], link.gap_negatives))
            link = link.next
        return found
