# cython: auto_pickle=False, cdivision=True
"""Which pairs a window holds and what they weigh. Keeps an estimator in step with them.

Pairs leave oldest first, one by one, so nothing depends on how they were batched.
"""

from typing import Final

import cython
from cython.cimports.auc_engine.aging import KEPT, aging_of, is_epoch_over, weight_at
from cython.cimports.auc_engine.arguments import Batch
from cython.cimports.auc_engine.bits import key_of, score_of
from cython.cimports.auc_engine.exact import Exact, WeightedExact
from cython.cimports.auc_engine.metrics.losses import Losses
from cython.cimports.auc_engine.metrics.users import UserAUCs
from cython.cimports.auc_engine.pairs import WARM_AHEAD
from cython.cimports.auc_engine.ring import Ring, slot_of
from cython.cimports.auc_engine.tree.moments import moments_of
from cython.cimports.auc_engine.tree.node import TALL
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.stdint import uint64_t

from auc_engine.paper.incremental import Incremental
from auc_engine.paper.rebuilt import Rebuilt

HALF_LIVES_KEPT: Final = KEPT


@cython.cclass
class Pairs:
    """A window's pairs and their estimator. Arguments are checked, and 0 if not in use."""

    def __init__(
        self,
        limit: int,
        epsilon: float = 0,
        flipped: bool = False,
        duration: float = 0,
        half_life: float = 0,
        node_capacity: int = 31,
    ) -> None:
        self.limit, self.epsilon, self.flipped = limit, epsilon, flipped
        self.aging, self.node_capacity = aging_of(duration, half_life), node_capacity
        self.clock = -INFINITY
        self.seen = self.positives = 0
        self.weighted = half_life > 0
        self.ring = Ring(duration > 0 or half_life > 0)
        self.losses: Losses = None  # until they are first read
        self.users: UserAUCs = None
        self.is_plain: bool
        self._rebuild()

    def push(
        self,
        positive: cython.bint,
        score: cython.double,
        weight: cython.double,
        time: cython.double,
        user: uint64_t,
    ) -> cython.int:
        if self.ring.size == self.limit and weight == 1 and self.is_plain and not user:
            return self._slide(positive, key_of(score))
        if self.ring.timed:
            self.advance(time)
        if weight != 1 and not self.ring.weights:
            self.keep_weights()
        if user and not self.ring.tagged:
            self.ring.keep_tags()
            self.users, self.is_plain = UserAUCs(), False
        if self.ring.size == self.limit:
            self._drop_oldest()
        elif self.ring.size == self.ring.capacity:
            self.ring.resize(min(self.limit, self.ring.size * 3 // 2 + 8))
        slot: cython.Py_ssize_t = slot_of(self.ring, self.ring.size)
        self.ring.keys[slot], self.ring.labels[slot] = key_of(score), positive
        if self.ring.tags:
            self.ring.tags[slot] = user
        if self.ring.weights:
            self.ring.weights[slot] = weight
        if self.ring.timed:
            self.ring.times[slot] = time
        self._change(slot, positive, 1)
        self.ring.size += 1
        self.positives += positive
        self.seen += 1
        return 0

    def push_batch(self, batch: Batch, aucs: cython.p_double) -> cython.int:
        """Unless `aucs` is null, write the AUC after each pair there."""
        plain: cython.bint = self.is_plain and not (batch.weights or batch.users or aucs)
        # Rows that the same batch pushes out leave no trace, except on the paper's list.
        skipped: cython.Py_ssize_t = 0
        if plain and not self.epsilon:
            skipped = max(0, batch.size - self.limit)
        self.seen += skipped
        row: cython.Py_ssize_t
        for row in range(skipped, batch.size):
            if self.estimator.tree.height > TALL and row + WARM_AHEAD < batch.size:
                self.warm(batch.scores[row + WARM_AHEAD])
            if plain and self.ring.size == self.limit:
                self._slide(batch.labels[row] > 0, key_of(batch.scores[row]))
                continue
            weight: cython.double = batch.weights[row] if batch.weights else 1
            time: cython.double = batch.times[row] if batch.times else 0
            user: uint64_t = batch.users[row] if batch.users else 0
            self.push(batch.labels[row] > 0, batch.scores[row], weight, time, user)
            if aucs:
                aucs[row] = self.auc()
        return 0

    def advance(self, time: cython.double) -> cython.int:
        self.clock = time
        while self.ring.size and time - self.ring.times[self.ring.start] > self.aging.max_age:
            self._drop_oldest()
        if self.ring.capacity > 4 * self.ring.size + 64:
            self.ring.resize(2 * self.ring.size)
        if is_epoch_over(self.aging, time):
            self.aging.epoch = time
            self._rebuild()
        return 0

    def relabel(self, age: cython.Py_ssize_t, positive: cython.bint) -> cython.int:
        slot: cython.Py_ssize_t = slot_of(self.ring, age)
        if self.ring.labels[slot] != positive:
            self._change(slot, positive, 1)
            self._change(slot, not positive, -1)
            self.ring.labels[slot] = positive
            self.positives += 1 if positive else -1
        return 0

    def keep_weights(self) -> cython.int:
        """The first weight other than 1 moves the window to a weighted estimator for good."""
        self.ring.keep_weights()
        if not self.weighted:
            self.weighted = True
            self._rebuild()
        return 0

    def settled(self) -> Exact:
        """The estimator, fit to be read."""
        if self.weighted and self.estimator.is_blurred():
            self._rebuild()
        return self.estimator

    def summed(self) -> Losses:
        """The losses. The first call takes a pass, and from then on they are kept in step."""
        age: cython.Py_ssize_t
        if self.losses is None:
            self.losses, self.is_plain = Losses(), False
            for age in range(self.ring.size):
                slot: cython.Py_ssize_t = slot_of(self.ring, age)
                score: cython.double = score_of(self.ring.keys[slot])
                self.losses.change(score, self.ring.labels[slot], self._weight(slot), 1)
        return self.losses

    def class_weights(self) -> list[float]:
        """The negatives' and the positives', on a scale that decay may change."""
        return list(moments_of(self.settled().tree).weight.total)

    def user_keys(self) -> list[int]:
        """Oldest pair first. Empty if none ever had a user."""
        size: cython.Py_ssize_t = self.ring.size if self.ring.tags else 0
        return [self.ring.tags[slot_of(self.ring, age)] for age in range(size)]

    def auc(self) -> cython.double:
        auc: cython.double = self.settled().auc() if self.weighted else self.estimator.auc()
        return auc

    def _slide(self, positive: cython.bint, key: uint64_t) -> cython.int:
        """The usual case in few steps: the new pair takes the oldest one's slot."""
        slot: cython.Py_ssize_t = self.ring.start
        was_positive: cython.bint = self.ring.labels[slot]
        self.estimator.slide(self.ring.keys[slot], was_positive, key, positive)
        self.ring.keys[slot], self.ring.labels[slot] = key, positive
        self.ring.start = slot_of(self.ring, 1)
        self.positives += positive - was_positive
        self.seen += 1
        return 0

    def warm(self, score: cython.double) -> None:
        """Fetch the leaves for a score that is soon to enter, and for a pair soon to leave."""
        self.estimator.tree.warm(key_of(score))
        if self.ring.size == self.limit > WARM_AHEAD:
            self.estimator.tree.warm(self.ring.keys[slot_of(self.ring, WARM_AHEAD)])

    def _drop_oldest(self) -> cython.int:
        slot: cython.Py_ssize_t = self.ring.start
        self._change(slot, self.ring.labels[slot], -1)
        self.positives -= self.ring.labels[slot]
        self.ring.start = slot_of(self.ring, 1)
        self.ring.size -= 1
        return 0

    def _change(
        self, slot: cython.Py_ssize_t, positive: cython.bint, step: cython.int
    ) -> cython.int:
        """Count a pair in with a `step` of 1, or out with -1."""
        key: uint64_t = self.ring.keys[slot]
        weight: cython.double = self._weight(slot)
        if step > 0:
            self.estimator.add(key, positive, weight)
        else:
            self.estimator.remove(key, positive, weight)
        if self.losses is not None:
            self.losses.change(score_of(key), positive, weight, step)
        if self.users is not None:
            self.users.change(self.ring.tags[slot], key, positive, weight, step)
        return 0

    def _weight(self, slot: cython.Py_ssize_t) -> cython.double:
        weight: cython.double = self.ring.weights[slot] if self.ring.weights else 1
        return weight_at(self.aging, weight, self.ring.times[slot]) if self.ring.timed else weight

    def _rebuild(self) -> cython.int:
        """O(k log k)."""
        if self.epsilon:
            approximate = Rebuilt if self.weighted else Incremental
            self.estimator = approximate(self.node_capacity, self.epsilon, self.flipped)
        else:
            self.estimator = (WeightedExact if self.weighted else Exact)(self.node_capacity)
        self.losses, self.users = None, UserAUCs() if self.ring.tagged else None
        self.is_plain = not (self.weighted or self.ring.timed or self.ring.tagged)
        age: cython.Py_ssize_t
        for age in range(self.ring.size):
            slot: cython.Py_ssize_t = slot_of(self.ring, age)
            self._change(slot, self.ring.labels[slot], 1)
        return 0
