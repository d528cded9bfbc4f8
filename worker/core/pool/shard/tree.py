# cython: auto_pickle=False, cdivision=True
"""The engine's exact tree, changed in batches.

Pairs come for dozens of large trees in turn, so one by one each change would wait for memory.
"""

from collections.abc import Container
from typing import Any

import cython
from cython.cimports.auc_engine.bits import key_of, score_of
from cython.cimports.auc_engine.exact import Exact, WeightedExact
from cython.cimports.auc_engine.metrics.losses import Losses
from cython.cimports.auc_engine.metrics.users import UserAUCs
from cython.cimports.auc_engine.tree.moments import delong_variance, moments_of
from cython.cimports.auc_engine.tree.node import Weight
from cython.cimports.auc_engine.tree.precision import average_precision_of, rates_of
from cython.cimports.libc.math import isnan
from cython.cimports.libc.stdint import uint32_t
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.pool.shard.tree import BATCH, DENSE, WARM_AHEAD, Change, ChangePtr

from auc_engine.metrics.curve import Curve
from worker.core.pool.reading import Figures


class LazyTree:
    """An exact tree whose changes wait until it is read. One that `is_off` stays empty.

    It also `keeps` the "losses" or the "users" of its pairs, if a metric needs those. They are up
    to date once its `figures` have been read.
    """

    def __init__(
        self, is_weighted: bool, *, is_off: bool = False, keeps: Container[str] = ()
    ) -> None:
        self.is_off, self.is_weighted = is_off, is_weighted
        self.estimator = WeightedExact() if is_weighted else Exact()
        self.losses: Losses = Losses() if "losses" in keeps else None
        self.users: UserAUCs = UserAUCs() if "users" in keeps else None
        self.waiting = ByteVector()
        self.counts = [0, 0]
        self.last_curve: Any = None

    def change(
        self,
        score: cython.double,
        positive: cython.bint,
        weight: cython.double,
        user: uint32_t,
        step: cython.int,
    ) -> None:
        self.counts[positive] += step
        if self.is_off:
            return
        change = cython.cast(ChangePtr, self.waiting.extend(cython.sizeof(Change)))
        change[0] = Change(key_of(score), weight, user, positive, step)
        count: cython.Py_ssize_t = self.waiting.size // cython.sizeof(Change)
        if count == BATCH:
            self.settled()

    def settled(self) -> Exact:
        """The estimator, with every change so far."""
        changes = cython.cast(ChangePtr, self.waiting.data)
        count: cython.Py_ssize_t = self.waiting.size // cython.sizeof(Change)
        self.waiting.size = 0
        self.last_curve = None if count else self.last_curve
        is_sparse: cython.bint = count * DENSE < self.counts[0] + self.counts[1]
        number: cython.Py_ssize_t
        for number in range(count):
            if is_sparse and number + WARM_AHEAD < count and self.estimator.tree.height:
                self.estimator.tree.warm(changes[number + WARM_AHEAD].key)
            it: ChangePtr = changes + number
            if it.step > 0:
                self.estimator.add(it.key, it.positive, it.weight)
            else:
                self.estimator.remove(it.key, it.positive, it.weight)
            if self.losses is not None:
                self.losses.change(score_of(it.key), it.positive, it.weight, it.step)
            if self.users is not None:
                self.users.change(it.user, it.key, it.positive, it.weight, it.step)
        return self.estimator

    @property
    def auc(self) -> Any:
        auc: cython.double = self.settled().exact_auc()
        return None if isnan(auc) else auc

    def figures(self) -> Any:
        auc, variance = self.auc, None
        if auc is not None and not isnan(delong_variance(moments_of(self.estimator.tree))):
            variance = delong_variance(moments_of(self.estimator.tree))
        return Figures(self.counts[1], auc, variance, self.effective_rarer())

    def effective_rarer(self) -> int:
        """Kish's effective number of pairs, in the class that has fewer."""
        if not (self.is_weighted and self.counts[0] and self.counts[1]):
            return int(min(self.counts[0], self.counts[1]))
        sums: Weight = moments_of(self.settled().tree).weight
        sizes: list[float] = [sums.total[it] ** 2 / (sums.squares[it] or 1) for it in (0, 1)]
        return round(min(sizes))

    def effective_size(self) -> float:
        """Kish's, for a tree that has weight."""
        if not self.is_weighted:
            return float(self.counts[0] + self.counts[1])
        sums: Weight = moments_of(self.settled().tree).weight
        return float((sums.total[0] + sums.total[1]) ** 2 / (sums.squares[0] + sums.squares[1]))

    def positive_weight(self) -> float:
        return float(moments_of(self.settled().tree).weight.total[1])

    @property
    def average_precision(self) -> Any:
        """This, `rates` and `roc_curve` are as `SlidingAUC`'s."""
        return average_precision_of(self.settled().tree)

    def rates(self, threshold: float) -> Any:
        return rates_of(self.settled().tree, threshold)

    def roc_curve(self) -> Any:
        return None if self.auc is None else self.estimator.groups().roc_curve()

    def curve(self) -> Any:
        """One pass serves all the metrics that need it. None unless both classes have weight."""
        if self.auc is not None and self.last_curve is None:
            self.last_curve = Curve(self.estimator.tree)
        return self.last_curve
