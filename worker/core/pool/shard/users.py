# cython: auto_pickle=False, cdivision=True
"""`predictions.user`: one user's pairs are no independent evidence.

The variance sums DeLong's terms by user before it squares them, after Obuchowski. That makes a true
interval, but a few bots make it so wide that it would hide a real fall. So the rules judge a fair
AUC instead, in which no user has more than a small share of either class.
"""

from math import expm1
from typing import Any, Final

import cython
import numpy as np
from cython.cimports.auc_engine.bits import prefetch
from cython.cimports.libc.stdint import uint32_t, uint64_t
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.worker.core.buffer import BytePtr, ByteVector
from cython.cimports.worker.core.pool.shard.rows import Row, RowPtr, Rows
from cython.cimports.worker.core.pool.shard.users import (
    AHEAD,
    FAIR,
    PLAIN,
    ByClass,
    SlotPtr,
    Sums,
    User,
    UserPtr,
)

from worker.core.pool.reading import Clustering
from worker.core.pool.rules.reference import Level

# A user may count for as many pairs as this share of a class's users, or for 1.
_MOST_SHARE = cython.declare(cython.double, 0.005)
_MOST_LEVERAGE = cython.declare(cython.double, 0.9)
_SPREAD = cython.declare(uint32_t, 2654435761)  # Knuth's multiplier
_STEADY: Final = 1.5  # standard errors
_Z_SQUARED: Final = 1.96**2
_LEAST_VARIANCE: Final = 1e-30


class Users:
    """The users of some rows. Each row that has none counts as a user of its own."""

    def __init__(self, rows: Rows) -> None:
        self.totals: Any
        self.rows, self.memory, self.count = rows, ByteVector(), 0
        self.bits = min(32, (len(rows) * 3 // 2 + 1).bit_length())
        slots: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, 1) << self.bits
        size: cython.Py_ssize_t = 8 * slots + (cython.sizeof(User) + 4) * rows.size
        self.slots = cython.cast(SlotPtr, self.memory.extend(size))
        self.users = cython.cast(UserPtr, self.slots + slots)
        self.numbers = cython.cast(cython.pointer[uint32_t], self.users + rows.size)
        memset(self.slots, 0, 8 * slots)
        at: cython.Py_ssize_t
        for at in range(rows.size):
            row: RowPtr = rows.first + at
            if at + AHEAD < rows.size:
                prefetch(self.slots + self._home(rows.first[at + AHEAD].user))
            slot: SlotPtr = self._slot(row.user)
            number: uint32_t = cython.cast(uint32_t, slot[0]) if slot[0] else self.count
            if not slot[0]:
                memset(self.users + number, 0, cython.sizeof(User))
                slot[0] = cython.cast(uint64_t, row.user) << 32 | number if row.user else 0
                self.count += 1
            self.numbers[at] = number
            self.users[number].pairs[row.positive] += 1
            self.users[number].weight[row.positive] += row.weight
        self._limit()

    def effective_size(self) -> float:
        """Kish's number of users, by their weights."""
        squares: cython.double = 0
        at: cython.Py_ssize_t
        for at in range(self.count):
            weight: cython.double = self.users[at].weight[0] + self.users[at].weight[1]
            squares += weight * weight
        return float(sum(self.totals[PLAIN]) ** 2 / (squares or 1))

    def weigh(self, rows: Rows) -> Rows:
        """Its own rows, or some of them, with each user's weight limited."""
        fair: Rows = Rows(rows.size)
        memcpy(fair.first, rows.first, rows.size * cython.sizeof(Row))
        at: cython.Py_ssize_t
        for at in range(rows.size):
            row: RowPtr = fair.first + at
            slot: uint64_t = self._slot(row.user)[0]
            if slot:
                row.weight *= self.users[cython.cast(uint32_t, slot)].factor[row.positive]
        return fair

    def clustering(self, delong_variance: float | None, before: Any = None) -> Clustering | None:
        """None unless the rows have both classes. `before` is the last look's. Call it once."""
        if delong_variance is None or not all(self.totals[FAIR]):
            return None
        self._place()
        _, variance, freedom, _, top_share = self._jackknife(PLAIN)
        # Where a few users make most of the variance, it is known as poorly as from a few pairs.
        variance *= (freedom + 1) * expm1(_Z_SQUARED / (freedom + 0.5)) / _Z_SQUARED
        effect = max(1.0, variance / max(delong_variance, _LEAST_VARIANCE))
        auc, variance, _, rarer, _ = self._jackknife(FAIR)
        fair = Level(auc, min(1.0, max(variance, _LEAST_VARIANCE)), max(1, round(rarer)))
        is_steady = before is not None and (auc - before.fair.auc) ** 2 < _STEADY**2 * variance
        return Clustering(effect, fair, min(1.0, top_share), is_steady)

    def _home(self, digest: uint32_t) -> uint64_t:
        return cython.cast(uint32_t, digest * _SPREAD) >> (32 - self.bits)

    def _slot(self, digest: uint32_t) -> SlotPtr:
        """The one that has this user, or else a free one."""
        mask: uint64_t = (cython.cast(uint64_t, 1) << self.bits) - 1
        at: uint64_t = self._home(digest)
        while self.slots[at] and self.slots[at] >> 32 != digest:
            at = (at + 1) & mask
        return cython.cast(SlotPtr, self.slots + at)

    def _limit(self) -> None:
        positive: cython.int
        at: cython.Py_ssize_t
        most = cython.declare(ByClass, [0, 0])
        for at in range(self.count):
            for positive in range(2):
                most[positive] += self.users[at].pairs[positive] > 0
        for positive in range(2):
            most[positive] = max(1.0, _MOST_SHARE * most[positive])
        totals = cython.declare(Sums, [[0, 0], [0, 0]])
        for at in range(self.count):
            user: UserPtr = self.users + at
            for positive in range(2):
                pairs: cython.double = user.pairs[positive]
                user.factor[positive] = most[positive] / pairs if pairs > most[positive] else 1
                totals[PLAIN][positive] += user.weight[positive]
                totals[FAIR][positive] += user.weight[positive] * user.factor[positive]
        self.totals = totals

    def _place(self) -> None:
        """Give each user its pairs' placements, as the weight of the other class under them."""
        packed: bytes = np.argsort(self.rows.table()["score"]).tobytes()
        order = cython.cast(cython.pointer[cython.Py_ssize_t], cython.cast(cython.p_char, packed))
        rows: RowPtr = self.rows.first
        under = cython.declare(Sums, [[0, 0], [0, 0]])
        through = cython.declare(Sums, [[0, 0], [0, 0]])  # with those that tie
        at: cython.Py_ssize_t
        kind: cython.int
        end: cython.Py_ssize_t = 0
        for at in range(self.rows.size):
            row: RowPtr = rows + order[at]
            if at + AHEAD < self.rows.size:
                prefetch(rows + order[at + AHEAD])
                prefetch(self.users + self.numbers[order[at + AHEAD]])
            if at == end:
                memcpy(under, through, 32)
                while end == at or (end < self.rows.size and rows[order[end]].score == row.score):
                    tied: RowPtr = rows + order[end]
                    owner: UserPtr = self.users + self.numbers[order[end]]
                    through[PLAIN][tied.positive] += tied.weight
                    through[FAIR][tied.positive] += tied.weight * owner.factor[tied.positive]
                    end += 1
            user: UserPtr = self.users + self.numbers[order[at]]
            for kind in range(2):
                twice: cython.double = under[kind][1 - row.positive]
                twice += through[kind][1 - row.positive]
                user.placed[kind][row.positive] += row.weight * twice / 2

    def _jackknife(self, kind: cython.int) -> tuple[float, float, float, float, float]:
        """The AUC, its variance by how far it would move without each user, and that one's freedom.

        Then the rarer class's effective number of users, and the top user's plain share.
        """
        a_negative: cython.double = 1 / self.totals[kind][0]  # the share that a weight of 1 is
        a_positive: cython.double = 1 / self.totals[kind][1]
        won: cython.double = 0
        at: cython.Py_ssize_t
        for at in range(self.count):
            won += self.users[at].placed[kind][1] * (self.users[at].factor[1] if kind else 1)
        auc: cython.double = min(1.0, won * a_negative * a_positive)
        squares = cython.declare(cython.double, 0)
        fourths = negative_squares = positive_squares = top = squares
        for at in range(self.count):
            user: UserPtr = self.users + at
            to_negative: cython.double = (user.factor[0] if kind else 1) * a_negative
            to_positive: cython.double = (user.factor[1] if kind else 1) * a_positive
            negative: cython.double = user.weight[0] * to_negative
            positive: cython.double = user.weight[1] * to_positive
            lost: cython.double = user.placed[kind][0] * to_negative * a_positive
            won = user.placed[kind][1] * to_positive * a_negative
            move: cython.double = (won - auc * positive) / (1 - min(positive, _MOST_LEVERAGE))
            move += ((1 - auc) * negative - lost) / (1 - min(negative, _MOST_LEVERAGE))
            squares += move * move
            fourths += move * move * move * move
            negative_squares += negative * negative
            positive_squares += positive * positive
            top = max(top, user.weight[0] + user.weight[1])
        freedom = max(1.0, squares * squares / (fourths or 1))
        rarer = 1 / max(negative_squares, positive_squares)
        return auc, squares, freedom, rarer, top / sum(self.totals[PLAIN])


def user_numbers(rows: Rows) -> Any:
    """For each row, its user's number, counted from 0."""
    users: Users = Users(rows)
    packed: bytes = cython.cast(BytePtr, users.numbers)[: 4 * rows.size]
    return np.frombuffer(packed, np.uint32).astype(np.intp)


def fair_shares(users: Any) -> Any:
    """For each of those numbers, the factor that limits its weight whatever its pairs' labels."""
    pairs = np.bincount(users)
    return np.minimum(1, max(1.0, _MOST_SHARE * len(pairs)) / pairs)
