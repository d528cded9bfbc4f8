"""Merge the batches of all input partitions into one order, the same however fast each came."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Final

import numpy as np

from worker.core.record import NO_TIME, Record
from worker.core.shuffle.batch import Batch
from worker.core.watermark import Watermark

InputPartition = tuple[int, str, int]  # a side, a topic and a partition; the lesser wins a tie
Origin = tuple[int, int, int, int, str]  # side, partition, next offset, time and topic

_RECORDS_PER_RELEASE: Final = 40_000


@dataclass(slots=True)
class _Stream:
    """What one input partition has sent. `passed` is the offset and time before `batches`."""

    passed: tuple[int, int] = (0, NO_TIME)
    batches: deque[Batch] = field(default_factory=deque)
    unfinished: list[Batch] = field(default_factory=list)

    def append(self, batch: Batch, first_offset: int, least_ms: int) -> None:
        batch.skip(int(np.searchsorted(batch.offsets, first_offset)))
        batch.time_ms = max(batch.time_ms, least_ms)
        if len(batch):
            self.batches.append(batch)
        elif self.batches:
            last = self.batches[-1]
            last.next_offset, last.time_ms = batch.next_offset, batch.time_ms
        else:
            self.passed = batch.next_offset, batch.time_ms

    def skip(self, count: int) -> None:
        """Let go of some of the first batch's records."""
        batch = self.batches[0]
        batch.skip(count)
        if not len(batch):
            self.passed = batch.next_offset, batch.time_ms
            self.batches.popleft()

    def received(self) -> tuple[int, int]:
        last = self.batches[-1] if self.batches else None
        return self.passed if last is None else (last.next_offset, last.time_ms)

    def next_offset(self) -> int:
        return int(self.batches[0].offsets[0]) if self.batches else self.passed[0]

    def time_after(self, count: int) -> int | None:
        """The turn at which at least `count` records have gone, if more batches follow then."""
        for batch in list(self.batches)[:-1]:
            count -= len(batch)
            if count <= 0:
                return batch.time_ms
        return None


class BatchMerge:
    """The merge of one partition of the shuffle topic. Records go as far as its watermark.

    A record that was received before is dropped, so batches may be read or sent again.
    """

    def __init__(self, saved: Iterable[Origin] = ()) -> None:
        self.has_more = False  # whether the last release stopped only to stay small
        self._streams = {
            (side, topic, partition): _Stream((offset, time_ms))
            for side, partition, offset, time_ms, topic in saved
        }
        self._watermark: Watermark[InputPartition] = Watermark()
        self._peeked: list[tuple[InputPartition, list[Record]]] = []  # a list for each batch
        self._order = np.empty(0, np.intp)  # in which those records go

    def received(self) -> dict[InputPartition, tuple[int, int]]:
        """The next offset and greatest time of each input partition that has sent anything."""
        return {sender: stream.received() for sender, stream in self._streams.items()}

    def save(self) -> list[Origin]:
        return [
            (side, partition, stream.next_offset(), stream.passed[1], topic)
            for (side, topic, partition), stream in self._streams.items()
        ]

    def add(self, batch: Batch) -> None:
        stream = self._streams.setdefault(batch.input_partition, _Stream())
        stream.unfinished.append(batch)
        if not batch.is_unfinished:
            offset, time_ms = stream.received()
            for each in stream.unfinished:
                if each.next_offset > offset:
                    stream.append(each, offset, time_ms)
            stream.unfinished = []

    def next_offsets(self) -> dict[InputPartition, int]:
        """In each input, that of the first record not yet released."""
        return {sender: stream.next_offset() for sender, stream in self._streams.items()}

    def first_offset(self) -> int | None:
        """In the shuffle topic, that of the oldest batch with records not yet released."""
        waiting = (stream.batches or stream.unfinished for stream in self._streams.values())
        return min((batches[0].offset for batches in waiting if batches), default=None)

    def buffered(self) -> int:
        return sum(len(batch) for stream in self._streams.values() for batch in stream.batches)

    def release(self, ends: Mapping[InputPartition, int]) -> list[Record]:
        """Remove and return the records that need not wait. `ends` are those of the inputs."""
        records = self.peek(ends)
        self.remove(len(records))
        return records

    def peek(self, ends: Mapping[InputPartition, int]) -> list[Record]:
        """The same records, which it still holds."""
        self._peeked, self.has_more = [], False
        if not any(stream.batches for stream in self._streams.values()):
            return []
        limit_ms, least = self._limit(ends)
        records: list[Record] = []
        turns = []
        for sender, stream in sorted(self._streams.items()):
            last_ms = limit_ms if sender <= least else limit_ms - 1
            for batch in stream.batches:
                count = int(np.searchsorted(batch.turns_ms, last_ms, "right"))
                turns.append(batch.turns_ms[:count])
                self._peeked.append((sender, batch.peek(count)))
                records += self._peeked[-1][1]
                if count < len(batch):
                    break
        self._order = np.argsort(np.concatenate(turns), kind="stable")
        return list(map(records.__getitem__, self._order.tolist()))

    def remove(self, count: int) -> list[list[Record]]:
        """Remove the first of the records last peeked at, and return them by side."""
        removed: list[list[Record]] = [[], []]
        peeked, self._peeked = self._peeked, []
        if not peeked:
            return removed
        self.has_more |= count < len(self._order)
        sizes = [len(records) for _, records in peeked]
        batch_numbers = np.repeat(np.arange(len(peeked)), sizes)[self._order[:count]]
        counts = np.bincount(batch_numbers, minlength=len(peeked)).tolist()
        for (sender, records), gone in zip(peeked, counts, strict=True):
            self._streams[sender].skip(gone)
            removed[sender[0]] += records[:gone]
        held = [stream.batches[0] for stream in self._streams.values() if stream.batches]
        self._watermark.still_held(min((batch.turns_ms[0] for batch in held), default=inf))
        return removed

    def _limit(self, ends: Mapping[InputPartition, int]) -> tuple[float, InputPartition]:
        received = dict.fromkeys(ends, (0, NO_TIME)) | self.received()
        holding = {sender: it for sender, it in self._streams.items() if it.batches}

        def is_idle(sender: InputPartition) -> bool:
            stream = self._streams.get(sender)
            return (stream.received()[0] if stream else 0) >= ends.get(sender, 0)

        newest_ms = max(received[sender][1] for sender in holding)
        times = [(time_ms, sender) for sender, (_, time_ms) in received.items()]
        limits = [(*self._watermark.limit(newest_ms, times, is_idle), False)]
        for sender, stream in holding.items():
            if (enough_ms := stream.time_after(_RECORDS_PER_RELEASE // len(ends))) is not None:
                limits.append((enough_ms, sender, True))
        limit_ms, least, self.has_more = min(limits)
        return limit_ms, least
