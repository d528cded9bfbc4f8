# cython: auto_pickle=False
"""Both halves' times for a sample of IDs, kept after the join has forgotten them.

To the join, a late label looks like one whose prediction was never read: that of an event that was
not scored, or that came before the group began. This sample tells them apart.
"""

from typing import NamedTuple

import cython
from cython.cimports.libc.stdint import UINT64_MAX, int64_t
from cython.cimports.libc.stdlib import llabs
from cython.cimports.worker.core.record import Record


class Delays(NamedTuple):
    """Counts of labels that came in time or late, of those whose prediction is known.

    Each list has the negatives, then the positives.
    """

    in_time: list[float]
    late: list[float]
    longest_ms: int


@cython.no_gc
@cython.cclass
class Halves:
    """When one ID's prediction and label came, if they have."""

    def __init__(self) -> None:
        self.time_ms, self.seen = [0, 0], [False, False]
        self.positive = self.paired = False


class DelaySample:
    """A sample of IDs: those whose digest is at most `limit`, which halves when there are many."""

    def __init__(self, max_delay_ms: int, max_ids: int) -> None:
        self.max_delay_ms = max_delay_ms
        self.max_ids = max_ids
        self.limit = UINT64_MAX
        self.by_id: dict[int, Halves] = {}

    def add(self, record: Record) -> None:
        key = record.id.high
        halves: Halves | None = self.by_id.get(key)
        if halves is None:
            halves = self.by_id[key] = Halves()
        if not halves.paired:  # a correction that comes late does not make the label late
            halves.seen[record.kind], halves.time_ms[record.kind] = True, record.time_ms
            halves.positive = (record.label > 0) if record.kind else halves.positive
            if halves.seen[0] and halves.seen[1]:
                halves.paired = llabs(halves.time_ms[1] - halves.time_ms[0]) <= self.max_delay_ms
        if len(self.by_id) > self.max_ids:
            self._thin()

    def is_whole(self) -> bool:
        return bool(self.limit == UINT64_MAX)

    def delays(self) -> Delays:
        in_time, late = [0.0, 0.0], [0.0, 0.0]
        longest_ms: int64_t = 0
        halves: Halves
        for halves in self.by_id.values():
            if halves.seen[0] and halves.seen[1]:
                (in_time if halves.paired else late)[halves.positive] += 1
                longest_ms = max(longest_ms, llabs(halves.time_ms[1] - halves.time_ms[0]))
        return Delays(in_time, late, longest_ms)

    def _thin(self) -> None:
        self.limit >>= 1
        self.by_id = {key: it for key, it in self.by_id.items() if key < self.limit}
