# cython: auto_pickle=False, cdivision=True
"""The exact estimators, which the paper's extend. An undefined AUC is NaN here."""

import cython
from cython.cimports.auc_engine.tree.counted import CountedTree
from cython.cimports.auc_engine.tree.groups import Groups, cut_evenly
from cython.cimports.auc_engine.tree.moments import Sums, SumsPtr, moments_of
from cython.cimports.auc_engine.tree.node import WIDTH, MomentsPtr, Weight, WeightPtr, count_of
from cython.cimports.libc.math import fabs
from cython.cimports.libc.stdint import int64_t, uint64_t


@cython.cclass
class Exact:
    """Every weight is 1. O(log k) a change, O(1) a read."""

    def __init__(self, capacity: int = WIDTH - 1) -> None:
        self.tree = CountedTree(0, capacity)

    def add(self, key: uint64_t, positive: cython.bint, weight: cython.double) -> cython.int:
        self.tree.add(key, positive)
        return 0

    def remove(self, key: uint64_t, positive: cython.bint, weight: cython.double) -> cython.int:
        self.tree.remove(key, positive)
        return 0

    def slide(
        self, old: uint64_t, was_positive: cython.bint, key: uint64_t, positive: cython.bint
    ) -> cython.int:
        """A faster `remove` and `add`, only for estimators without weights."""
        done: cython.int = self.tree.slide(old, was_positive, key, positive)
        return done

    def exact_auc(self) -> cython.double:
        pairs: int64_t = count_of(self.tree.counts, False) * count_of(self.tree.counts, True)
        auc: cython.double = self.tree.twice_wins / (2.0 * pairs)
        return auc

    def auc(self) -> cython.double:
        return self.exact_auc()

    def bounds(self) -> tuple[float, float]:
        return self.exact_auc(), self.exact_auc()

    def groups(self) -> Groups:
        return cut_evenly(self.tree, 0)

    def is_blurred(self) -> cython.bint:
        """Whether rounding could show, so that the pairs should be added to a new estimator."""
        return False


@cython.cclass
class WeightedExact(Exact):
    """O(log k) a change, and a read. Pairs of no weight stay out of the tree.

    The only subtraction is from the sums of tied pairs, which carry about 106 bits. Weights can
    differ by more than that, so a heavy pair can swallow a light one's share, and leave the sum
    short when it goes. `lost` adds up every bit dropped, and so bounds the error of all the sums.
    """

    def __init__(self, capacity: int = WIDTH - 1) -> None:
        self.tree = CountedTree(cython.sizeof(Sums), capacity)
        self.lost: Weight  # starts as zeros

    def add(self, key: uint64_t, positive: cython.bint, weight: cython.double) -> cython.int:
        if weight:
            self.tree.add(key, positive)
            self._tally(positive, weight)
        return 0

    def remove(self, key: uint64_t, positive: cython.bint, weight: cython.double) -> cython.int:
        if not weight:
            return 0
        self.tree.remove(key, positive)
        sums = cython.cast(SumsPtr, self.tree.entry)
        if count_of(self.tree.tied, positive):
            self._tally(positive, -weight)
        elif self.tree.tied:
            sums.rounded.total[positive] = sums.rounded.squares[positive] = 0
            sums.error.total[positive] = sums.error.squares[positive] = 0
        if not count_of(self.tree.counts, positive):
            self.lost.total[positive] = self.lost.squares[positive] = 0
        return 0

    def exact_auc(self) -> cython.double:
        moments: MomentsPtr = moments_of(self.tree)
        auc: cython.double = moments.wins[1] / (moments.wins[0] + moments.wins[1])
        return auc

    def is_blurred(self) -> cython.bint:
        # A sum loses about 2^-106 of itself at a time. So a class must get many million times
        # lighter for this to hold, which it can at most a few times in a window's length.
        whole: WeightPtr = cython.address(moments_of(self.tree).weight)
        blurred: cython.bint = False
        side: cython.int
        for side in range(2):
            blurred |= self.lost.total[side] > 1e-16 * whole.total[side]
            blurred |= self.lost.squares[side] > 1e-16 * whole.squares[side]
        return blurred

    def _tally(self, positive: cython.bint, weight: cython.double) -> None:
        sums = cython.cast(SumsPtr, self.tree.entry)
        self.lost.total[positive] += _add(
            sums.rounded.total + positive, sums.error.total + positive, weight
        )
        self.lost.squares[positive] += _add(
            sums.rounded.squares + positive, sums.error.squares + positive, weight * fabs(weight)
        )


def _add(rounded: cython.p_double, error: cython.p_double, term: cython.double) -> cython.double:
    """Add to a sum that is kept in two parts and is never negative. Returns how much it lost."""
    total: cython.double = rounded[0] + term
    missed: cython.double = _rounding_error(rounded[0], term)
    rest: cython.double = error[0] + missed
    lost: cython.double = fabs(_rounding_error(error[0], missed))
    rounded[0], error[0] = total + rest, _rounding_error(total, rest)
    if rounded[0] < 0:  # by what it lost earlier, so 0 is nearer the truth
        rounded[0] = error[0] = 0
    return lost


def _rounding_error(left: cython.double, right: cython.double) -> cython.double:
    """Knuth's two-sum: exactly what `left + right` leaves out."""
    total: cython.double = left + right
    taken: cython.double = total - left
    return (left - (total - taken)) + (right - taken)
