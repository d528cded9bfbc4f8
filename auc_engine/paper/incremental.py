# cython: auto_pickle=False, cdivision=True
"""The paper's estimator for pairs of equal weight, in O((log k) / ε) a change."""

import cython
from cython.cimports.auc_engine.bits import LAST_KEY
from cython.cimports.auc_engine.exact import Exact
from cython.cimports.auc_engine.paper.compressed import CompressedList, MarkPtr
from cython.cimports.auc_engine.paper.positives import LinkPtr, PositiveList
from cython.cimports.auc_engine.tree.groups import Groups
from cython.cimports.auc_engine.tree.node import count_of
from cython.cimports.libc.stdint import int64_t, uint64_t


@cython.cclass
class Incremental(Exact):  # type: ignore[misc]  # mypy cannot see through a cimport
    """The tree is in rising order. A key XOR `order` is in the paper's, as the two lists are."""

    def __init__(self, capacity: int, epsilon: float, flipped: bool) -> None:
        super().__init__(capacity)
        self.order = 0 if flipped else LAST_KEY
        self.positives = PositiveList(capacity)
        self.compressed = CompressedList(self.positives, epsilon)

    def add(self, key: uint64_t, positive: cython.bint, weight: cython.double) -> cython.int:
        self.tree.add(key, positive)
        self._enter(key ^ self.order, positive)
        return 0

    def remove(self, key: uint64_t, positive: cython.bint, weight: cython.double) -> cython.int:
        self.tree.remove(key, positive)
        self._leave(key ^ self.order, positive)
        return 0

    def slide(
        self, old: uint64_t, was_positive: cython.bint, key: uint64_t, positive: cython.bint
    ) -> cython.int:
        self.tree.slide(old, was_positive, key, positive)
        self._leave(old ^ self.order, was_positive)
        self._enter(key ^ self.order, positive)
        return 0

    def auc(self) -> cython.double:
        whole: int64_t = 2 * count_of(self.tree.counts, False) * count_of(self.tree.counts, True)
        area: int64_t = self.compressed.twice_area()
        auc: cython.double = (area if self.order else whole - area) / (1.0 * whole)
        return auc

    def bounds(self) -> tuple[float, float]:
        low, _, high = self.groups().area()
        return min(low, self.auc()), max(high, self.auc())

    def groups(self) -> Groups:
        groups: Groups = Groups()
        at: cython.Py_ssize_t
        for at in range(self.compressed.size - 1):
            mark: MarkPtr = self.compressed.marks + at
            groups.append(mark.key ^ self.order, True, mark.link.own[0], mark.link.own[1])
            groups.append(
                min(mark.key ^ self.order, mark[1].key ^ self.order) + 1,
                False,
                mark[1].head[0] - mark.head[0] - mark.link.own[0],
                mark[1].head[1] - mark.head[1] - mark.link.own[1],
            )
        if self.order:
            groups.reverse()
        return groups

    def restore(self, heads: list[int]) -> None:
        self.compressed.restore(self.positives, heads)

    def _enter(self, key: uint64_t, positive: cython.bint) -> cython.int:
        """The tree has just added the pair."""
        if not positive:
            self.positives.count_negative(key, 1)
            self.compressed.count(key, False, 1)
            return 0
        link: LinkPtr = self.positives.add_positive(key)
        if link.own[1] == 1:
            tied: int64_t = count_of(self.tree.tied, False)
            between: int64_t = self._head_negatives()
            if link.previous.previous:
                self.tree.find(link.previous.key ^ self.order)
                between -= self._head_negatives()
            self.positives.divide(link, between, tied)
        self.compressed.repair(self.compressed.count(key, True, 1))
        return 0

    def _leave(self, key: uint64_t, positive: cython.bint) -> cython.int:
        if not positive:
            self.positives.count_negative(key, -1)
            self.compressed.count(key, False, -1)
            return 0
        at: cython.Py_ssize_t = self.compressed.count(key, True, -1)
        if self.compressed.marks[at].key == key and self.compressed.marks[at].link.own[1] == 1:
            self.compressed.step_past(at)
        self.positives.remove_positive(key)
        self.compressed.repair(at)
        return 0

    def _head_negatives(self) -> int64_t:
        """The paper's HeadStats, for the score that the tree last visited."""
        if self.order:
            return count_of(self.tree.counts - self.tree.below - self.tree.tied, False)
        return count_of(self.tree.below, False)
