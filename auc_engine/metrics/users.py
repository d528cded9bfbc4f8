# cython: auto_pickle=False, cdivision=True
"""The AUC within each user, and its mean over the users that have both classes.

Most users have a few pairs, where a node of the window's own tree would take 800 bytes. So each has
a treap, at 64 bytes a score. Priorities are hashes of the scores, and sums are made afresh from a
node's children, so neither the shape nor the rounding depends on what has left.
"""

from collections.abc import Iterable
from typing import Any

import cython
from cython.cimports.auc_engine.memory import allocated, release, resized
from cython.cimports.auc_engine.metrics.sums import add_term, total_of
from cython.cimports.auc_engine.metrics.users import Tie, TiePtr
from cython.cimports.libc.math import NAN, isnan
from cython.cimports.libc.stdint import uint32_t, uint64_t
from cython.cimports.libc.string import memset

_MIX = cython.declare(uint64_t, 0x9E3779B97F4A7C15)


class UserAUCs:
    """Each user's pairs. A change costs O(log k), expected, and a read O(1)."""

    def __init__(self) -> None:
        self.roots: dict[int, int] = {}
        self.ties = cython.cast(TiePtr, allocated(cython.sizeof(Tie)))
        memset(self.ties, 0, cython.sizeof(Tie))
        self.used = self.capacity = 1
        self.free = self.users = 0
        self.weights: Any
        self.weighted: Any
        self.plain: Any

    def __dealloc__(self) -> None:
        release(self.ties)

    def change(
        self,
        user: uint64_t,
        key: uint64_t,
        positive: cython.bint,
        weight: cython.double,
        step: cython.int,
    ) -> cython.int:
        """`step` is 1 for a pair that enters, and -1 for one that leaves. User 0 is nobody."""
        if not (user and weight):
            return 0
        if self.used == self.capacity and not self.free:
            capacity: cython.size_t = self.used + self.used // 2 + 8
            self.ties = cython.cast(TiePtr, resized(self.ties, capacity * cython.sizeof(Tie)))
            self.capacity = capacity
        name: Any = user
        before: uint32_t = self.roots.get(name, 0)
        self._count(before, -1)
        root: uint32_t = self._put(before, key, positive, weight, step)
        self._count(root, 1)
        if not root:
            del self.roots[name]
        elif root != before:
            self.roots[name] = root
        return 0

    @property
    def user_auc(self) -> float | None:
        weighted: cython.double = total_of(cython.address(self.weighted))
        return min(1.0, weighted / total_of(cython.address(self.weights))) if self.users else None

    @property
    def mean_user_auc(self) -> float | None:
        return min(1.0, total_of(cython.address(self.plain)) / self.users) if self.users else None

    def each(self, users: Iterable[int]) -> list[float]:
        """Their AUCs, with NaN for one that lacks a class."""
        return [self._auc(self.roots.get(user, 0)) for user in users]

    def _auc(self, root: uint32_t) -> cython.double:
        tie: TiePtr = self.ties + root
        pairs: cython.double = tie.total[0] * tie.total[1]
        auc: cython.double = min(1.0, tie.wins / pairs) if pairs > 0 else NAN
        return auc

    def _count(self, root: uint32_t, step: cython.int) -> None:
        auc: cython.double = self._auc(root)
        if not isnan(auc):
            weight: cython.double = self.ties[root].total[0] + self.ties[root].total[1]
            add_term(cython.address(self.weights), weight, step)
            add_term(cython.address(self.weighted), weight * auc, step)
            add_term(cython.address(self.plain), auc, step)
            self.users += step

    def _put(
        self,
        at: uint32_t,
        key: uint64_t,
        positive: cython.bint,
        weight: cython.double,
        step: cython.int,
    ) -> uint32_t:
        """Returns the subtree's new root."""
        if not at:
            at = self.free or self.used
            self.used += not self.free
            self.free = self.ties[at].children[0] if self.free else 0
            memset(self.ties + at, 0, cython.sizeof(Tie))
            self.ties[at].key = key
        tie: TiePtr = self.ties + at
        if key == tie.key:
            tie.pairs[positive] += step
            rest: cython.double = max(0.0, tie.own[positive] + step * weight)
            tie.own[positive] = rest if tie.pairs[positive] else 0
            if tie.pairs[0] or tie.pairs[1]:
                return self._summed(at)
            heir: uint32_t = self._merged(tie.children[0], tie.children[1])
            tie.children[0], self.free = self.free, at
            return heir
        side: cython.int = key > tie.key
        child: uint32_t = self._put(tie.children[side], key, positive, weight, step)
        if child and _priority(self.ties[child].key) > _priority(tie.key):
            tie.children[side] = self.ties[child].children[1 - side]
            self.ties[child].children[1 - side] = self._summed(at)
            return self._summed(child)
        tie.children[side] = child
        return self._summed(at)

    def _merged(self, low: uint32_t, high: uint32_t) -> uint32_t:
        if not (low and high):
            return low or high
        if _priority(self.ties[low].key) > _priority(self.ties[high].key):
            self.ties[low].children[1] = self._merged(self.ties[low].children[1], high)
            return self._summed(low)
        self.ties[high].children[0] = self._merged(low, self.ties[high].children[0])
        return self._summed(high)

    def _summed(self, at: uint32_t) -> uint32_t:
        tie: TiePtr = self.ties + at
        low: TiePtr = self.ties + tie.children[0]
        high: TiePtr = self.ties + tie.children[1]
        under: cython.double = low.total[0] + tie.own[0]
        tie.wins = low.wins + high.wins + high.total[1] * under
        tie.wins += tie.own[1] * (low.total[0] + tie.own[0] / 2)
        tie.total[0] = under + high.total[0]
        tie.total[1] = low.total[1] + tie.own[1] + high.total[1]
        return at


@cython.cfunc
@cython.exceptval(check=False)
def _priority(key: uint64_t) -> uint64_t:
    """One to one, so no two tie."""
    key = (key ^ key >> 32) * _MIX
    key = (key ^ key >> 29) * _MIX
    return key ^ key >> 32
