"""Put the partitions' shares in stream-time order, so that a backlog is pooled as if live."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from heapq import heapify, heappop, heapreplace

from worker.core.record import NO_TIME
from worker.core.share import Share


@dataclass(frozen=True, slots=True)
class Mark:
    """Ends a partition's commit: every share up to these input offsets has come before it."""

    time_ms: int = NO_TIME
    offsets: Mapping[tuple[str, int], int] = field(default_factory=dict)  # by topic and partition
    complete: bool = False  # no window has changed since its last share


class Lockstep:
    """A partition with nothing buffered holds up the others at its last time, unless it is idle.

    `offsets` says where to read each partition again after a restart. It stays on a mark until
    a share follows, so that the mark need not be stored.
    """

    def __init__(self, offsets: Sequence[int]) -> None:
        self.offsets = list(offsets)
        self.marks = [Mark() for _ in offsets]
        self.complete_marks: list[Mark | None] = [None for _ in offsets]
        self._times_ms = [NO_TIME for _ in offsets]
        self._queues = [deque[tuple[int, Share | Mark]]() for _ in offsets]

    def add(self, partition: int, offset: int, item: Share | Mark) -> None:
        self._queues[partition].append((offset, item))

    def buffered(self, partition: int) -> int:
        return len(self._queues[partition])

    def release(self, is_idle: Callable[[int, Mark], bool]) -> Iterator[Share]:
        if not any(self._queues):
            return
        heap = [(self._next_time_ms(partition), partition) for partition in range(len(self.marks))]
        heapify(heap)
        while heap:
            _, partition = heap[0]
            if queue := self._queues[partition]:
                offset, share = queue.popleft()
                assert isinstance(share, Share)
                self.offsets[partition], self._times_ms[partition] = offset + 1, share.time_ms
                heapreplace(heap, (self._next_time_ms(partition), partition))
                yield share
            elif is_idle(partition, self.marks[partition]):
                heappop(heap)
            else:
                return

    def _next_time_ms(self, partition: int) -> int:
        """Pass the marks at the front, and give the earliest time that the next share can have."""
        queue = self._queues[partition]
        while queue:
            offset, item = queue[0]
            if isinstance(item, Share):
                return item.time_ms
            queue.popleft()
            self.offsets[partition], self._times_ms[partition] = offset, item.time_ms
            self.marks[partition] = item
            if item.complete:
                self.complete_marks[partition] = item
        return self._times_ms[partition]
