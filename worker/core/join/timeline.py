# cython: auto_pickle=False, cdivision=True
"""A timeline: the expiry queue of one side of the join, with a row for each waiting record.

A pending record has to be counted as expired, and with `settle` every prediction has to enter
its windows. A row's status has the label, if one is known, and its payload has the score. So expiry
never looks an ID up in the join table. A page whose rows are all done is dropped.

A whole day can fall due at once, so expiry goes a page at a time, and a commit may come between.
"""

from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from typing import Any, NamedTuple

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.cpython.list import PyList_GET_ITEM
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.worker.core.buffer import ByteVector, prefetch_line
from cython.cimports.worker.core.join.page import PAGE_ROWS, Page

from worker.core.framing import pack, unpack
from worker.core.join.cold import ColdStore
from worker.core.join.page import Settle
from worker.core.record import LABEL, NO_TIME
from worker.core.varint import pack_deltas, unpack_deltas


class PageChange(NamedTuple):
    """What the cold store must write for a page. With no `statuses`, it deletes the page."""

    number: int
    statuses: bytes | None
    rows: bytes | None


class Timeline:
    """One side's rows, numbered from 0. Nothing expires until a cutoff passes `due_ms`."""

    def __init__(self, side: int, cold: ColdStore | None, has_classes: bool = False) -> None:
        self.side = side
        self.status_bits = 7 if has_classes else 2
        self.cold = cold
        self.pages: dict[int, Page] = {}
        self.cached: list[Page | None] = [None]  # by the low bits of their numbers
        self.due_pages: list[tuple[int, int]] = []  # a heap of (due, number); some are outdated
        self.overdue: list[int] = []  # the pages taken from that heap, the first last
        self.finished_ms, self.finished_rows = NO_TIME, 0  # cutoff and rows, when it last emptied
        self.dropped_pages: list[int] = []
        self.due_ms = INT64_MAX
        self.next_row = 0
        self.new_rows = ByteVector()
        self.new_payloads: list[bytes] = []
        self.new_statuses = ByteVector()

    def append(self, time_ms: int64_t, status: cython.int, payload: bytes | None) -> int64_t:
        """Add a row, and return its number. Either every row has a payload, or none has."""
        self.new_rows.append(time_ms * 4 + status)
        if payload is not None:
            self.new_payloads.append(payload)
        self.put(time_ms, status, payload)
        return self.next_row - 1

    def prefetch(self, row: int64_t) -> None:
        """Get its status into the processor's cache."""
        page = PyList_GET_ITEM(self.cached, row // PAGE_ROWS & len(self.cached) - 1)
        prefetch_line(page)
        prefetch_line(cython.cast(Page, page).statuses)  # before which its other fields end
        prefetch_line(cython.cast(Page, page).statuses + (row & PAGE_ROWS - 1))

    def update(self, row: int64_t, status: cython.int) -> None:
        self.new_statuses.append(row * (1 << self.status_bits) + status)
        self.set_status(row, status)

    def expire(self, cutoff_ms: int64_t, stop_row: int64_t) -> None:
        """Finish the rows before `stop_row` and the cutoff. `expired` counts them by status."""
        self.expired = [0, 0, 0]
        self.gather(cutoff_ms)
        while self.overdue:
            self.expire_page(cutoff_ms, stop_row, None)

    def gather(self, cutoff_ms: int64_t) -> None:
        """Make `overdue` the pages that have rows older than the cutoff."""
        if self.due_ms >= cutoff_ms:
            return
        page: Page
        while self.due_pages and self.due_pages[0][0] < cutoff_ms:
            due_ms, number = heappop(self.due_pages)
            page = self.pages.get(number)
            if page is not None and page.due_ms == due_ms:
                self.overdue.append(number)
        self.due_ms = self.due_pages[0][0] if self.due_pages else INT64_MAX
        if len(self.overdue) > 1:
            self.overdue = sorted(set(self.overdue), reverse=True)

    def expire_page(self, cutoff_ms: int64_t, stop_row: int64_t, settle: Settle | None) -> None:
        """Finish those rows of the first overdue page. Give `gather` the same cutoff first."""
        number: Any = self.overdue.pop()
        stop: int64_t = stop_row - cython.cast(int64_t, number) * PAGE_ROWS
        page: Page = self.pages[number]
        if settle is None and stop >= PAGE_ROWS and page.latest_ms < cutoff_ms:
            page.expire_all(self.expired)
        elif stop > 0:
            self.loaded(number).expire(cutoff_ms, stop, settle, self.expired)
        if page.waiting:
            self.schedule(number, page)
        else:
            self.drop(number)
        if not self.overdue:
            self.finished_ms, self.finished_rows = cutoff_ms, self.next_row

    def put(self, time_ms: int64_t, status: cython.int, payload: bytes | None) -> None:
        number: int64_t = self.next_row // PAGE_ROWS
        index: cython.Py_ssize_t = self.next_row % PAGE_ROWS
        self.next_row += 1
        page: Page = self.page_of(self.next_row - 1)
        if page is None or not page.rows:
            page = self.loaded(number)
        earlier: cython.bint = time_ms < page.due_ms
        page.put(index, time_ms, status)
        if payload is not None:
            while len(page.payloads) <= index:
                page.payloads.append(b"")
            page.payloads[index] = payload
        if earlier:
            self.schedule(number, page)

    def set_status(self, row: int64_t, status: cython.int) -> None:
        page: Page = self.page_of(row)
        if page is not None and row >= 0:  # C's division puts a negative row in page 0
            page.set_status(row % PAGE_ROWS, status)
            # The last page stays: with prompt labels it would be made anew for every row.
            if not page.waiting and row // PAGE_ROWS != self.next_row // PAGE_ROWS:
                self.drop(row // PAGE_ROWS)

    def page_of(self, row: int64_t) -> Page | None:
        """A late label would wait for memory three times in `pages`."""
        number: int64_t = row // PAGE_ROWS
        page: Page = self.cached[number & len(self.cached) - 1]
        if page is None or page.number != number:
            if len(self.cached) < len(self.pages):
                self.cached = [None] * 2 ** len(self.pages).bit_length()
            page = self.cached[number & len(self.cached) - 1] = self.pages.get(number)
        return page

    def loaded(self, number: Any) -> Page:
        """The page with its rows in memory; an empty one if there is none."""
        page: Page = self.pages.get(number)
        if page is None:
            page = self.pages[number] = Page(number)
            page.make_rows()
        elif not page.rows:
            assert self.cold is not None  # rows leave memory only in a spill
            page.load_rows(self.cold.page_rows(self.side, number))
        return page

    def schedule(self, number: Any, page: Page) -> None:
        heappush(self.due_pages, (page.due_ms, number))
        self.due_ms = min(self.due_ms, page.due_ms)

    def drop(self, number: Any) -> None:
        del self.pages[number]
        self.dropped_pages.append(number)
        self.cached[number & len(self.cached) - 1] = None

    def changes(self) -> bytes:
        """The rows and statuses since the last call. Expiry follows from the clocks."""
        first_row: int = self.next_row - self.new_rows.size // 8
        payloads, self.new_payloads = self.new_payloads, []
        rows, statuses = map(pack_deltas, (self.new_rows.drain(), self.new_statuses.drain()))
        return pack([first_row.to_bytes(8, "little"), rows, statuses, *payloads])

    def forget_changes(self) -> None:
        self.new_rows.size = self.new_statuses.size = 0
        self.new_payloads = []

    def apply(self, changes: bytes) -> None:
        """Take in what `changes` gave. Applying a run of changes again does no harm."""
        rows: bytes
        statuses: bytes
        first_row, rows, statuses, *payloads = unpack(changes)
        rows, statuses = unpack_deltas(rows), unpack_deltas(statuses)
        count: cython.Py_ssize_t = len(rows) // 8
        if len(first_row) != 8 or len(payloads) not in (0, count):
            raise ValueError("a timeline's rows are malformed")
        for payload in payloads:
            if len(payload) < 16:  # a score and a weight
                raise ValueError("a timeline's rows are malformed")
        self._go_on_from(int.from_bytes(first_row, "little"))
        index: cython.Py_ssize_t
        values = cython.cast(cython.p_longlong, PyBytes_AS_STRING(rows))
        for index in range(count):
            self.put(values[index] >> 2, values[index] & 3, payloads[index] if payloads else None)
        values = cython.cast(cython.p_longlong, PyBytes_AS_STRING(statuses))
        for index in range(len(statuses) // 8):
            row: int64_t = values[index] >> self.status_bits
            self.set_status(row, values[index] & (1 << self.status_bits) - 1)

    def spill(self) -> list[PageChange]:
        """What has changed since the last spill. All rows then leave memory until they are due."""
        changes: list[PageChange] = []
        page: Page
        for number, page in list(self.pages.items()):
            if not page.waiting:
                self.drop(number)
            elif not page.statuses_saved:
                rows = None if page.rows_saved else page.dump_rows()
                changes.append(PageChange(number, page.dump_statuses(), rows))
                page.rows_saved = page.statuses_saved = True
            page.drop_rows()
        dropped, self.dropped_pages = self.dropped_pages, []
        return [PageChange(number, None, None) for number in dropped] + changes

    def load(self, spilled: Iterable[tuple[int, bytes]]) -> None:
        """Start from the number and statuses of each page that the cold store holds."""
        page: Page
        for number, statuses in spilled:
            page = self.pages[number] = Page(number)
            page.load_statuses(statuses)
            self.schedule(number, page)

    def rows_made(self) -> int:
        return int(self.next_row)

    def unfinished(self) -> list[int] | None:
        """While pages are overdue: the last cutoff met, the rows made then, and the next row."""
        if not self.overdue:
            return None
        return [self.finished_ms, self.finished_rows, self.overdue[-1] * PAGE_ROWS]

    def resume(
        self, rows_made: int, cutoff_ms: int, unfinished: Sequence[int] | None = None
    ) -> int:
        """End a restore, passing over what had expired. Counts the rows that have no pair."""
        self._go_on_from(rows_made)
        finished_ms, finished_rows, stop_row = unfinished or (cutoff_ms, rows_made, INT64_MAX)
        if not (0 <= finished_rows <= rows_made and stop_row >= 0):
            raise ValueError("a timeline's rows are malformed")
        self.expire(finished_ms, finished_rows)
        self.expire(cutoff_ms, stop_row)
        self.gather(cutoff_ms)
        self.finished_ms, self.finished_rows = finished_ms, finished_rows
        page: Page
        unpaired = 0
        for page in self.pages.values():
            unpaired += page.waiting if self.side == LABEL else page.count_unlabelled()
        return unpaired

    def _go_on_from(self, stored_row: int) -> None:
        """A row below zero, or one that can overflow, would index outside its page."""
        if not 0 <= stored_row < 2**56:
            raise ValueError("a timeline's rows are malformed")
        self.next_row = stored_row
