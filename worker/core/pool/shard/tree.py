# cython: auto_pickle=False, cdivision=True
"""The engine's exact tree, changed in batches.

Pairs come for dozens of large trees in turn, so one by one each change would wait for memory.
"""

import cython
from cython.cimports.auc_engine.bits import key_of
from cython.cimports.auc_engine.exact import Exact, WeightedExact
from cython.cimports.auc_engine.tree.node import count_of
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.pool.shard.tree import BATCH, DENSE, WARM_AHEAD, Change, ChangePtr
from cython.cimports.worker.core.windows.edits import Pair


class LazyTree:
    """An exact tree whose changes wait until it is read. One that `is_off` stays empty."""

    def __init__(self, is_weighted: bool, *, is_off: bool = False) -> None:
        self.is_off = is_off
        self.estimator = WeightedExact() if is_weighted else Exact()
        self.waiting = ByteVector()

    def change(self, pair: Pair, enters: cython.bint) -> None:
        if self.is_off:
            return
        change = cython.cast(ChangePtr, self.waiting.extend(cython.sizeof(Change)))
        change[0] = Change(key_of(pair.score), pair.weight, pair.positive, enters)
        count: cython.Py_ssize_t = self.waiting.size // cython.sizeof(Change)
        if count == BATCH:
            self.settled()

    def settled(self) -> Exact:
        """The estimator, with every change so far."""
        changes = cython.cast(ChangePtr, self.waiting.data)
        count: cython.Py_ssize_t = self.waiting.size // cython.sizeof(Change)
        self.waiting.size = 0
        held: cython.Py_ssize_t = count_of(self.estimator.tree.counts, False)
        held += count_of(self.estimator.tree.counts, True)
        is_sparse: cython.bint = count * DENSE < held
        number: cython.Py_ssize_t
        for number in range(count):
            if is_sparse and number + WARM_AHEAD < count and self.estimator.tree.height:
                self.estimator.tree.warm(changes[number + WARM_AHEAD].key)
            change: ChangePtr = changes + number
            if change.enters:
                self.estimator.add(change.key, change.positive, change.weight)
            else:
                self.estimator.remove(change.key, change.positive, change.weight)
        return self.estimator
