"""How far a shard of the pool is behind the partitions: the age of the oldest report not pooled.

Workers' clocks may differ. So a record's timestamp counts only between the time when the reader
last had all that was committed, and now.
"""

from collections.abc import Collection, Sequence
from typing import Final, NamedTuple

from worker.core.pool.inboxes import ReportMerge


class Cause(NamedTuple):
    """Why a shard is behind, as the log says it."""

    cause: str
    remedy: str


class Delay(NamedTuple):
    """Since when a shard has been behind, and why."""

    since: float
    partitions: Collection[int]  # those at fault
    cause: Cause


AWAITED: Final = Cause(
    "the pooled AUC and all alerts wait for partitions to send their pairs",
    "if they are not restoring, see that every worker runs this release, with output.pooled on",
)
LAGGING: Final = Cause(
    "the others' pairs wait for these partitions, which are behind their inputs or not running",
    "none if their lag is falling; otherwise see to their workers, or add some",
)
SLOW: Final = Cause(
    "the pool reads these partitions' pairs more slowly than they are written",
    "none if the delay is falling; otherwise raise output.every, or lower join.sample",
)
RESTORING: Final = Cause(
    "these partitions hold the pool's windows, and are restoring", "none, unless it never ends"
)


class DelayGauge:
    """The measure of one shard's delay. Times are in seconds, by its caller's clock."""

    def __init__(self, merge: ReportMerge, now: float) -> None:
        self.started_at = self._whole_at = now  # it can see no further back
        self._merge = merge
        self._read_until = [now] * len(merge.inboxes)  # it has all that was committed by then
        self._is_read: Sequence[bool] = [False] * len(merge.inboxes)

    def stamp(self, partition: int, claimed_at: float) -> float:
        """When a partition's next record was committed, given its timestamp."""
        self._read_until[partition] = max(self._read_until[partition], claimed_at)
        return self._read_until[partition]

    def note_ends(self, is_read: Sequence[bool], now: float) -> None:
        """After each release: whether each partition's records are read to their end."""
        self._is_read = is_read
        self._read_until = [now if is_read[n] else at for n, at in enumerate(self._read_until)]
        if not self._merge.awaited:
            self._whole_at = now

    def delay(self, now: float) -> Delay:
        merge = self._merge
        if merge.awaited:
            unsent = [n for n in merge.awaited if not merge.inboxes[n].buffered]
            return Delay(self._whole_at, unsent or merge.awaited.copy(), AWAITED)
        sinces = [
            inbox.oldest_stamp() or (now if self._is_read[n] else self._read_until[n])
            for n, inbox in enumerate(merge.inboxes)
        ]
        since = min(sinces)
        if lagging := [n for n in merge.waits_for() if self._is_read[n]]:
            return Delay(since, lagging, LAGGING)
        return Delay(since, [n for n, own in enumerate(sinces) if own < (since + now) / 2], SLOW)
