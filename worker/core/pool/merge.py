"""Merge the partitions' summaries by stream time, so a backlog is pooled as if it were live."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from heapq import heapify, heappop, heapreplace

from worker.core.pool.records import ProgressRecord, SummaryRecord
from worker.core.record import NO_TIME


class SummaryMerge:
    """A partition with nothing buffered holds up the others at its last time, unless it is idle.

    `offsets` says where to read each partition again after a restart. It stays on a progress
    record until a summary follows, so that the progress need not be stored.
    """

    def __init__(self, offsets: Sequence[int]) -> None:
        self.offsets = list(offsets)
        self.progress = [ProgressRecord() for _ in offsets]
        self.last_complete: list[ProgressRecord | None] = [None for _ in offsets]
        self._times_ms = [NO_TIME for _ in offsets]
        self._queues = [deque[tuple[int, SummaryRecord | ProgressRecord]]() for _ in offsets]

    def add(self, partition: int, offset: int, item: SummaryRecord | ProgressRecord) -> None:
        self._queues[partition].append((offset, item))

    def buffered(self, partition: int) -> int:
        return len(self._queues[partition])

    def release(self, is_idle: Callable[[int, ProgressRecord], bool]) -> Iterator[SummaryRecord]:
        if not any(self._queues):
            return
        heap = [
            (self._next_time_ms(partition), partition) for partition in range(len(self.progress))
        ]
        heapify(heap)
        while heap:
            _, partition = heap[0]
            if queue := self._queues[partition]:
                offset, record = queue.popleft()
                assert isinstance(record, SummaryRecord)
                self.offsets[partition], self._times_ms[partition] = offset + 1, record.time_ms
                heapreplace(heap, (self._next_time_ms(partition), partition))
                yield record
            elif is_idle(partition, self.progress[partition]):
                heappop(heap)
            else:
                return

    def _next_time_ms(self, partition: int) -> int:
        """Pass the progress records in front, and give the next summary's earliest time."""
        queue = self._queues[partition]
        while queue:
            offset, item = queue[0]
            if isinstance(item, SummaryRecord):
                return item.time_ms
            queue.popleft()
            self.offsets[partition], self._times_ms[partition] = offset, item.time_ms
            self.progress[partition] = item
            if item.complete:
                self.last_complete[partition] = item
        return self._times_ms[partition]
