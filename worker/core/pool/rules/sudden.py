# cython: auto_pickle=False, cdivision=True
"""`alerts.sudden_drop`: a CUSUM over the AUCs of short blocks of a window's latest pairs.

By Hoeffding's argument for U-statistics, a block's AUC strays no more than the mean of as many
coin tosses as its rarer class has pairs, whatever the scores are. So the coins' likelihood ratio is
a safe one, and a sum of its logarithms reaches `_ALARM` less than once in e^`_ALARM` blocks.

There is a sum for a fall of twice the limit, and one for each of two larger falls, which it finds
sooner. A sum grows once the AUC is nearer its fall than the reference, and never goes under 0. It
last left 0 when the fall began.
"""

from collections.abc import Sequence
from typing import Any

import cython
from cython.cimports.libc.math import isfinite, log, sqrt
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.rules.block import Block
from cython.cimports.worker.core.pool.rules.sudden import SUMS, Stretch, StretchPtr
from cython.cimports.worker.core.windows.edits import PairPtr

from worker.config.alerts import Limits
from worker.core.decode.times import MAX_TIME_MS
from worker.core.pool.reading import Fall

# Blocks of 32 pairs or more, three sums, and a tenth of the promised 1 false alarm in 10^8 pairs.
_ALARM = cython.declare(cython.double, log(3 * 1e9 / 32))
_REFERENCE_ERRORS = cython.declare(cython.double, 2)  # of coin tosses, so about 3 of most AUCs
_LONGEST_REFERENCE = cython.declare(cython.double, 20_000)  # pairs of the rarer class
_HIGHEST = cython.declare(cython.double, 0.999)  # at 1, one pair out of order would be proof


class SuddenDrop:
    """One window's CUSUM. Its reference is the mean of the blocks before any fall in question."""

    def __init__(self, limits: Limits) -> None:
        self.limit = limits.sudden_drop or 1.0
        self.fixed_reference = limits.reference or 0
        self.highest_reference = limits.highest_reference
        self.block = Block()
        self.past: Stretch = Stretch(0, 0, 0, 0, 0)
        self.stretches: Any
        self.start_again()

    def start_again(self) -> None:
        """Forget any fall, and keep the reference."""
        self.is_firing = False
        number: cython.int
        for number in range(SUMS):
            self.stretches[number] = Stretch(0, 0, 0, 0, 0)

    def add(self, pair: PairPtr) -> object:
        """A `Fall` if the alert is to fire or to resolve, or else None."""
        if not (pair.weight and self.block.add(pair)):
            return None
        rarer: cython.double = self.block.rarer()
        pairs: int64_t = self.block.pairs
        latest: Stretch = Stretch(0, rarer, rarer * self.block.auc(), pairs, self.block.first_ms)
        self.block.clear()
        return self._judge(cython.address(latest))

    def _judge(self, block: StretchPtr) -> object:
        reference: cython.double = self._reference()
        error: cython.double = 0
        if not self.fixed_reference and self.past.rarer:
            learnt: cython.double = self.past.won / self.past.rarer
            error = sqrt((learnt * (1 - learnt) + 1 / self.past.rarer) / self.past.rarer)
        steady: cython.double = min(reference - _REFERENCE_ERRORS * error, _HIGHEST)
        best: StretchPtr = self.stretches
        number: cython.int
        for number in range(SUMS):
            fallen: cython.double = reference - self.limit * (2 << number)
            fallen = max(min(fallen, steady - self.limit), steady / 8)
            stretch: StretchPtr = self.stretches + number
            _extend(stretch, block)
            if steady > 0:
                stretch.evidence += block.won * log(fallen / steady)
                stretch.evidence += (block.rarer - block.won) * log((1 - fallen) / (1 - steady))
            else:  # nothing to fall from, as when a set reference is removed
                stretch.evidence = 0
            if stretch.evidence > best.evidence:
                best = stretch

        fall = None
        if self.is_firing != (best.evidence > (0 if self.is_firing else _ALARM)):
            shown: StretchPtr = block if self.is_firing else best
            auc: cython.double = min(1.0, shown.won / shown.rarer)
            fall = Fall(not self.is_firing, auc, reference, shown.pairs, shown.began_ms)
        self._settle()
        self.is_firing ^= fall is not None
        return fall

    def standing(self) -> Fall | None:
        """The fall that it has reported, for as long as that lasts."""
        best: Stretch = self.stretches[0]
        number: cython.int
        for number in range(SUMS):
            if self.stretches[number].evidence > best.evidence:
                best = self.stretches[number]
        if not (self.is_firing and best.rarer):
            return None
        auc, reference = min(1.0, best.won / best.rarer), self._reference()
        return Fall(True, auc, reference, best.pairs, best.began_ms) if reference else None

    def _reference(self) -> cython.double:
        if self.fixed_reference or not self.past.rarer:
            return self.fixed_reference
        return min(self.past.won / self.past.rarer, self.highest_reference)

    def _settle(self) -> None:
        """End the stretches that were no fall. That of the least fall then joins the reference."""
        number: cython.int
        for number in range(SUMS):
            stretch: StretchPtr = self.stretches + number
            stretch.evidence = min(stretch.evidence, _ALARM)  # so that a long fall can resolve
            if stretch.evidence <= 0:
                if number == 0 and not self.is_firing:
                    _extend(cython.address(self.past), stretch)
                stretch[0] = Stretch(0, 0, 0, 0, 0)
        if self.past.rarer > _LONGEST_REFERENCE:
            self.past.won *= _LONGEST_REFERENCE / self.past.rarer
            self.past.rarer = _LONGEST_REFERENCE

    def save(self) -> list[Any]:
        """Each stretch becomes a dict."""
        stretches = [self.stretches[number] for number in range(SUMS)]
        return [self.is_firing, self.block.save(), self.past, *stretches]

    def restore(self, saved: Sequence[Any]) -> None:
        self.is_firing, block, past, *stretches = saved
        self.block.restore(block)
        self.past = _checked(past)
        for number in range(SUMS):
            self.stretches[number] = _checked(stretches[number])


@cython.cfunc
def _extend(stretch: StretchPtr, more: StretchPtr) -> None:
    if not stretch.pairs:
        stretch.began_ms = more.began_ms
    stretch.rarer += more.rarer
    stretch.won += more.won
    stretch.pairs += more.pairs


def _checked(saved: Any) -> Any:
    stretch: Stretch = saved
    is_sound = 0 <= stretch.won <= stretch.rarer * 1.000001 < 2**60 and 0 <= stretch.pairs < 2**60
    if not (is_sound and isfinite(stretch.evidence) and 0 <= stretch.began_ms <= MAX_TIME_MS):
        raise ValueError("a stretch is malformed")
    return saved
