"""How far a shard of the pool is behind the partitions: the age of the oldest report not pooled.

Workers' clocks may differ. So a record's timestamp counts only between the time when the reader
last had all that was committed, and now.
"""

import time
from collections.abc import Collection, Sequence
from typing import Final, NamedTuple

from confluent_kafka import Message

from worker.core.pool.inboxes import ReportMerge
from worker.kafka.buffer import PartitionBuffer


class Cause(NamedTuple):
    cause: str
    remedy: str


class Delay(NamedTuple):
    since: float  # by `time.monotonic`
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
    """`buffers` are those of the summaries topic, in order. Times are by `time.monotonic`."""

    def __init__(self, merge: ReportMerge, buffers: Sequence[PartitionBuffer]) -> None:
        self._merge = merge
        self._buffers = buffers
        self.started_at = self._whole_at = time.monotonic()  # it can see no further back
        self._read_until = [self._whole_at] * len(buffers)  # it has all that was committed by then

    def committed_at(self, message: Message) -> float:
        """Call it with each message, in order."""
        partition = message.partition() or 0
        age_s = max(0.0, time.time() - message.timestamp()[1] / 1e3)
        self._read_until[partition] = max(self._read_until[partition], time.monotonic() - age_s)
        return self._read_until[partition]

    def note_ends(self, queue_drained: bool) -> None:
        """Call it after each poll, once the buffers are empty."""
        now = time.monotonic()
        for partition, buffer in enumerate(self._buffers):
            buffer.update_at_end({}, queue_drained)
            if _is_read(buffer):
                self._read_until[partition] = now
        if not self._merge.awaited:
            self._whole_at = now

    def delay(self) -> Delay:
        now, merge, buffers = time.monotonic(), self._merge, self._buffers
        if merge.awaited:
            unsent = [n for n in merge.awaited if not merge.inboxes[n].buffered]
            return Delay(self._whole_at, unsent or merge.awaited.copy(), AWAITED)
        sinces = [
            inbox.oldest_stamp() or (now if _is_read(buffer) else read_until)
            for inbox, buffer, read_until in zip(
                merge.inboxes, buffers, self._read_until, strict=True
            )
        ]
        since = min(sinces)
        if lagging := [n for n in merge.waits_for() if _is_read(buffers[n])]:
            return Delay(since, lagging, LAGGING)
        return Delay(since, [n for n, own in enumerate(sinces) if own < (since + now) / 2], SLOW)


def _is_read(buffer: PartitionBuffer) -> bool:
    """Until its first fetch, a reader knows of no end."""
    return buffer.at_end and buffer.known_end > 0
