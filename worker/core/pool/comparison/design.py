# cython: auto_pickle=False
"""A comparison's design: whether its models score the same events, or the traffic is split."""

from typing import Any

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.worker.core.pool.comparison.design import FIRST_POLL, LATER_POLL, POLLS_TO_PAIR
from cython.cimports.worker.core.windows.rivals import BOTH, CHALLENGER, CHAMPION


class Design:
    """The design, as a poll of the events by their role tells it. Until then it is a guess.

    Shadow traffic has time-outs, and a split has retries. Neither should turn it.
    """

    def __init__(self, saved: Any = (False, False, 0, (0, 0, 0, 0))) -> None:
        self.is_paired: bool
        self.is_told: bool
        self.is_paired, self.is_told, self.dissent, poll = saved
        self.poll: Any = poll

    def turns_with(self, role: cython.int) -> cython.bint:
        """Count an event."""
        self.poll[role] += 1
        both: int64_t = self.poll[BOTH]
        apart: int64_t = min(self.poll[CHAMPION], self.poll[CHALLENGER])
        is_over: cython.bint = both + apart >= (LATER_POLL if self.is_told else FIRST_POLL)
        if self.is_told and not is_over:
            return False
        was_paired: cython.bint = self.is_paired
        seems_paired: cython.bint = apart < (16 if self.is_told and was_paired else 4) * both
        self.dissent = self.dissent + 1 if self.is_told and seems_paired and not was_paired else 0
        if not 0 < self.dissent < POLLS_TO_PAIR:
            self.is_paired = seems_paired
        if is_over:
            self.is_told = True
            self.poll = [0, 0, 0, 0]
        return self.is_paired != was_paired

    def admits(self, role: cython.int) -> cython.bint:
        return not self.is_told or (role == BOTH) == self.is_paired

    def has_met(self) -> cython.bint:
        """Whether each model has had an event."""
        return self.is_told or self.is_paired or min(self.poll[CHAMPION], self.poll[CHALLENGER]) > 0

    def save(self) -> list[Any]:
        return [self.is_paired, self.is_told, self.dissent, self.poll]
