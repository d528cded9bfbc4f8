# cython: auto_pickle=False
"""Merge the partitions' reports by stream time, pair by pair, so a backlog is pooled as if live.

It goes as far as its watermark. While any partition's holdings are awaited, only such partitions
are read: the windows are not whole.
"""

from collections import deque
from collections.abc import Callable, Mapping
from math import inf
from typing import Any, Final, Protocol

import cython
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.worker.core.pool.shard.heap import PartitionHeap, Turn, comes_before
from cython.cimports.worker.core.pool.shard.shard import Shard
from cython.cimports.worker.core.windows.edits import Edits

from worker.core.pool.records import Holdings, PoolRecord, ProgressRecord, Report
from worker.core.record import NO_TIME
from worker.core.watermark import Watermark

_SIZE_OF_A_RECORD: Final = 50  # in edits


class MergeListener(Protocol):
    """What the merge calls from inside `release`. A report's edits go straight to the shard."""

    def begin(self, report: Report) -> None:
        """The first of its edits is next."""

    def finish(self, record: PoolRecord, edits: Edits | None) -> None:
        """A record has had its turn."""

    def holdings_are_in(self) -> None:
        """No partition is awaited any longer."""


class Inbox:
    """One partition's records. A restart reads from `offset`, and passes over `taken` edits there.

    It stays on a progress record until another follows, so that the progress need not be stored.
    """

    def __init__(self, offset: int, taken: int) -> None:
        self.offset, self.taken, self.buffered = offset, taken, 0
        self.progress = self.received = ProgressRecord()  # the last taken, and the last added
        self.records: deque[tuple[int, PoolRecord, Edits | None, float]] = deque()
        self.received_ms = self.due_ms = NO_TIME

    def add(self, offset: int, record: PoolRecord, edits: Edits | None, stamp: float) -> None:
        self.records.append((offset, record, edits, stamp))
        self.buffered += _SIZE_OF_A_RECORD + (edits.count if edits else 0)
        if isinstance(record, ProgressRecord):
            self.received = record
        if isinstance(record, ProgressRecord | Report):
            self.received_ms = max(self.received_ms, record.time_ms)
        if len(self.records) == 1:
            self._face_first()

    def pop(self) -> tuple[PoolRecord, Edits | None]:
        offset, record, edits, _ = self.records.popleft()
        self.buffered -= _SIZE_OF_A_RECORD + (edits.count if edits else 0)
        self.offset, self.taken, self.edits = offset + 1, 0, None
        if isinstance(record, ProgressRecord):
            self.offset, self.progress = offset, record
        self.due_ms = self.received_ms
        if self.records:
            self._face_first()
        return record, edits

    def oldest_stamp(self) -> float | None:
        """What its first record was added with, by which a caller with a clock can tell its age."""
        return self.records[0][3] if self.records else None

    def next_ms(self) -> int64_t:
        """The earliest time that its next edit or record can have."""
        if self.edits is not None and self.taken < self.edits.count:
            return self.edits.at(self.taken).pair.time_ms
        return self.due_ms

    def _face_first(self) -> None:
        offset, record, edits, _ = self.records[0]
        if offset != self.offset:
            self.offset, self.taken = offset, 0
        is_report = isinstance(record, Report)
        self.edits, self.is_begun = edits if is_report else None, False
        self.due_ms = record.time_ms if isinstance(record, Report) else NO_TIME


class ReportMerge:
    """The merge of all partitions' inboxes into one shard.

    `saved` is from `save`. Format 1 has only the offsets, and every partition is awaited.
    """

    def __init__(self, shard: Shard, listener: MergeListener, saved: Mapping[str, Any]) -> None:
        offsets = saved["offsets"]
        taken = saved.get("taken", [0] * len(offsets))
        self.inboxes = [Inbox(*each) for each in zip(offsets, taken, strict=True)]
        self.awaited = set(saved.get("awaited", range(len(offsets))))
        self.insists = saved.get("insists", False)
        self.shard, self.listener = shard, listener
        self.watermark: Watermark[int] = Watermark()
        self.room = INT64_MAX  # it takes nothing once its listener has counted this down

    def save(self) -> dict[str, Any]:
        return {
            "offsets": [inbox.offset for inbox in self.inboxes],
            "taken": [inbox.taken for inbox in self.inboxes],
            "awaited": sorted(self.awaited),
            "insists": self.insists,
        }

    def insist_on_holdings(self) -> None:
        """Await every partition's holdings, even those that come only after further reports."""
        self.awaited, self.insists = set(range(len(self.inboxes))), True

    def waits_for(self) -> list[int]:
        """The partitions that hold up the records that have waited longest."""
        waited_for: list[int] = self.watermark.waits_for(self._times())
        return waited_for

    def release(self, is_idle: Callable[[int, ProgressRecord], bool]) -> None:
        """Take all that need not wait. `is_idle` is as for `Watermark.limit`."""
        while self._release(is_idle):
            if not self.awaited:
                self.insists = False
                self.listener.holdings_are_in()
        oldest_ms: int64_t = INT64_MAX
        inbox: Inbox
        for inbox in self.inboxes:
            if inbox.records:
                oldest_ms = min(oldest_ms, inbox.next_ms())
        self.watermark.still_held(oldest_ms)

    def _limit(self, is_idle: Callable[[int, ProgressRecord], bool]) -> tuple[float, int]:
        inboxes = self.inboxes
        held_ms = [inbox.received_ms for inbox in inboxes if inbox.buffered]
        if self.awaited or not held_ms:
            return inf, 0
        return self.watermark.limit(
            max(held_ms), self._times(), lambda n: is_idle(n, inboxes[n].received)
        )

    def _times(self) -> list[tuple[int, int]]:
        return [(inbox.received_ms, partition) for partition, inbox in enumerate(self.inboxes)]

    def _release(self, is_idle: Callable[[int, ProgressRecord], bool]) -> bool:
        """Returns True if it stopped because `awaited` has changed."""
        limit_ms, least = self._limit(is_idle)
        limit: Turn = Turn(min(limit_ms, INT64_MAX), least)
        heap: PartitionHeap = PartitionHeap()
        inbox: Inbox
        partition: int64_t
        for partition in self.awaited or range(len(self.inboxes)):
            inbox = self.inboxes[partition]
            if self._sends_no_holdings(inbox):
                self.awaited.remove(partition)
                return True
            heap.push(inbox.next_ms(), partition)
        while heap.size and self.room > 0 and not comes_before(cython.address(limit), heap.turns):
            partition = heap.turns[0].partition
            inbox = self.inboxes[partition]
            if inbox.edits is not None and not inbox.is_begun:
                inbox.is_begun = True
                self.listener.begin(inbox.records[0][1])
            if inbox.edits is not None and inbox.taken < inbox.edits.count:
                self.shard.take(partition, inbox.edits, inbox.taken)
                inbox.taken += 1
            elif inbox.records:
                record, edits = inbox.pop()
                self.listener.finish(record, edits)
                if isinstance(record, Holdings):
                    self.awaited.add(partition)
                    if record.is_last:
                        self.awaited.remove(partition)
                    return True
                if self._sends_no_holdings(inbox):
                    return True
            elif self.awaited:
                break
            else:
                heap.pop()
                continue
            heap.retime_first(inbox.next_ms())
        return False

    def _sends_no_holdings(self, inbox: Inbox) -> cython.bint:
        """A partition that begins with edits had nothing before them."""
        return bool(self.awaited) and not self.insists and inbox.edits is not None
