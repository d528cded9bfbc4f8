# cython: auto_pickle=False
"""Stream time. Only records move it; the wall clock expires nothing.

    prediction        its deadline       it expires
    |---- max_delay ----|---- grace ----|--> the labels' clock

One record cannot be trusted with a side's clock: its producer's may be up to `max_future` fast.
So the clock moves when `VOTES` records have reached a time, and until then trails the newest by
at most `max_future`. Nor does it trail the other side's by more than `max_silence`, so that a dead
topic cannot make the other's records pile up for ever.
"""

from collections.abc import Mapping
from typing import Any

import cython
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.worker.core.join.clocks import VOTES, VOTING_RECORDS, Ballot, BallotPtr

from worker.config.settings import JoinSettings
from worker.core.record import NO_TIME


class Clocks:
    """A record has expired when its time is less than its side's `cutoff_ms`.

    Cutoffs are stored and never fall, so a longer `max_delay` brings nothing back to life.
    """

    def __init__(self, settings: JoinSettings) -> None:
        self.lifetime_ms = settings.max_delay + settings.grace
        self.max_future_ms = settings.max_future
        # In a backlog, a record from the future holds its side up until the other has got there.
        self.max_silence_ms = max(settings.max_silence, settings.max_future)
        self.now_ms = NO_TIME
        self.newest_ms = [NO_TIME, NO_TIME]
        self.clock_ms = [NO_TIME, NO_TIME]
        self.cutoff_ms = [NO_TIME, NO_TIME]
        self.ballots = [Ballot(INT64_MAX, 0, 0), Ballot(INT64_MAX, 0, 0)]

    def take(self, side: cython.int, time_ms: int64_t) -> None:
        self.newest_ms[side] = max(self.newest_ms[side], time_ms)
        self.now_ms = max(self.now_ms, time_ms)
        clock_ms: int64_t = max(self.clock_ms[side], time_ms - self.max_future_ms)
        ballot: BallotPtr = cython.address(self.ballots[side])
        ballot.records += 1
        if time_ms >= clock_ms:
            ballot.votes += 1
            ballot.least_ms = min(ballot.least_ms, time_ms)
        if ballot.votes == VOTES:
            clock_ms = max(clock_ms, ballot.least_ms)
        if ballot.votes == VOTES or ballot.records == VOTING_RECORDS:
            ballot[0] = Ballot(INT64_MAX, 0, 0)
        self.clock_ms[side] = clock_ms
        for side in range(2):
            other_ms: int64_t = max(
                self.clock_ms[1 - side], self.clock_ms[side] - self.max_silence_ms
            )
            self.cutoff_ms[side] = max(self.cutoff_ms[side], other_ms - self.lifetime_ms)

    def run_out(self) -> None:
        """Let everything expire."""
        self.cutoff_ms = [INT64_MAX, INT64_MAX]

    def save(self) -> dict[str, Any]:
        return {
            "newest_ms": self.newest_ms,
            "clock_ms": self.clock_ms,
            "cutoff_ms": self.cutoff_ms,
            "ballots": self.ballots,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Format 1 has no clocks and no ballots."""
        self.now_ms = max(saved["newest_ms"])
        self.newest_ms = saved["newest_ms"]
        self.cutoff_ms = saved["cutoff_ms"]
        certain_ms = [max(NO_TIME, ms - self.max_future_ms) for ms in saved["newest_ms"]]
        self.clock_ms = saved.get("clock_ms", certain_ms)
        self.ballots = saved.get("ballots", self.ballots)
