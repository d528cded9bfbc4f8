# cython: auto_pickle=False
"""Stream time. Only records move it; the wall clock expires nothing.

    prediction        its deadline       it expires
    |---- max_delay ----|---- grace ----|--> the labels' clock

A side's clock is the greatest time taken from it, but never trails the other's by more than
`max_silence`, so that a dead topic cannot make the other's records pile up for ever.
"""

from collections.abc import Sequence

import cython
from cython.cimports.libc.stdint import int64_t

from worker.config.settings import JoinSettings
from worker.core.record import NO_TIME


@cython.cclass
class Clocks:
    """A record has expired when its time is less than its side's `cutoff_ms`.

    Cutoffs are stored and never fall, so a longer `max_delay` brings nothing back to life.
    """

    def __init__(self, settings: JoinSettings) -> None:
        self.lifetime_ms = settings.max_delay + settings.grace
        self.max_silence_ms = settings.max_silence
        self.now_ms = NO_TIME
        self.newest_ms = [NO_TIME, NO_TIME]
        self.cutoff_ms = [NO_TIME, NO_TIME]

    @cython.cfunc
    def take(self, side: cython.int, time_ms: int64_t) -> None:
        self.newest_ms[side] = max(self.newest_ms[side], time_ms)
        self.now_ms = max(self.now_ms, time_ms)
        for side in range(2):
            other_ms: int64_t = max(self.newest_ms[1 - side], self.now_ms - self.max_silence_ms)
            self.cutoff_ms[side] = max(self.cutoff_ms[side], other_ms - self.lifetime_ms)

    def restore(self, newest_ms: Sequence[int], cutoff_ms: Sequence[int]) -> None:
        self.now_ms = max(newest_ms)
        self.newest_ms = list(newest_ms)
        self.cutoff_ms = list(cutoff_ms)
