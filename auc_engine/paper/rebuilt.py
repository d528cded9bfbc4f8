# cython: auto_pickle=False, cdivision=True
"""The estimator for weighted pairs from the paper's conclusion: each read builds the list anew.

Each mark is the first score at which the positives' weight passes the last mark's reach. Finding
it takes O(log k), and there are O((log W) / ε), for a total weight W times the lightest pair's.
"""

import cython
from cython.cimports.auc_engine.bits import LAST_KEY
from cython.cimports.auc_engine.exact import WeightedExact
from cython.cimports.auc_engine.tree.groups import Groups
from cython.cimports.auc_engine.tree.moments import moments_of, weigh
from cython.cimports.auc_engine.tree.node import WIDTH, NodePtr, Weight, WeightPtr, children
from cython.cimports.libc.stdint import uint64_t


@cython.cclass
class Rebuilt(WeightedExact):  # type: ignore[misc]  # mypy cannot see through a cimport
    def __init__(self, capacity: int, epsilon: float, flipped: bool) -> None:
        super().__init__(capacity)
        self.epsilon, self.flipped = epsilon, flipped
        self.found = Groups()

    def auc(self) -> cython.double:
        auc: cython.double = self.groups().area()[1]
        return auc

    def bounds(self) -> tuple[float, float]:
        low, _, high = self.groups().area()
        return low, high

    def groups(self) -> Groups:
        """They last until the next call."""
        moments_of(self.tree)
        self.found.size = 0
        self.gap = [0.0, 0.0]
        self.head = self.slack = 0.0
        self.last_key = 0 if self.flipped else LAST_KEY
        self._search(self.tree.root, self.tree.height)
        self._end_gap(LAST_KEY if self.flipped else 0)
        if not self.flipped:
            self.found.reverse()
        return self.found

    def _search(self, node: NodePtr, height: cython.int) -> cython.int:
        """Each search goes on from where the last one ended, so rounding cannot stall it."""
        weights = cython.declare(Weight[WIDTH])
        weigh(node, height, True, weights)
        step: cython.int
        for step in range(node.size):
            at: cython.int = step if self.flipped else node.size - 1 - step
            weight: WeightPtr = weights + at
            if self.gap[1] + weight.total[1] <= self.slack:
                self.gap[0] += weight.total[0]
                self.gap[1] += weight.total[1]
            elif height:
                self._search(children(node)[at], height - 1)
            else:
                self.head += self.gap[1] + weight.total[1]
                self.slack = self.epsilon * self.head
                self._end_gap(node.keys[at])
                self.found.append(node.keys[at], True, weight.total[0], weight.total[1])
        return 0

    def _end_gap(self, key: uint64_t) -> cython.int:
        self.found.append(min(self.last_key, key) + 1, False, self.gap[0], self.gap[1])
        self.gap[0] = self.gap[1] = 0.0
        self.last_key = key
        return 0
