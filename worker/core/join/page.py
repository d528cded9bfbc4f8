# cython: auto_pickle=False, cdivision=True
"""A page: 4,096 consecutive rows of a timeline, which move between memory and disk together.

A row's status changes whenever its label comes, so statuses stay in memory, a byte each. Its time
and payload are needed only when it expires, and wait in the cold store until then.
"""

import struct
from collections.abc import Callable
from typing import Any, Final

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.stdint import INT64_MAX, INT64_MIN, int64_t, uint8_t
from cython.cimports.libc.stdlib import calloc, free
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.worker.core.buffer import BytePtr
from cython.cimports.worker.core.join.entry import DONE, NEGATIVE, POSITIVE, UNLABELLED
from cython.cimports.worker.core.join.page import (
    BLOCK_ROWS,
    PAGE_BLOCKS,
    PAGE_ROWS,
    QUARTER,
    Rows,
    RowsPtr,
    TallyPtr,
)

from worker.core.framing import pack, unpack
from worker.core.varint import pack_deltas, unpack_deltas

Settle = Callable[[int, int, bytes], None]

_TIMES: Final = struct.Struct("<qq")


class Page:
    """A page of rows, of which none is later than `latest_ms`.

    No row that is not done is earlier than its `due_ms`, or its block's.
    """

    def __cinit__(self, number: int) -> None:
        self.number = number
        self.rows = cython.cast(RowsPtr, 0)
        self.payloads: list[bytes] = []
        self.waiting = 0
        self.due_ms, self.latest_ms = INT64_MAX, INT64_MIN
        self.rows_saved = self.statuses_saved = False
        self.statuses: Any
        memset(self.statuses, DONE, PAGE_ROWS)

    def __dealloc__(self) -> None:
        free(self.rows)

    def make_rows(self) -> None:
        self.rows = cython.cast(RowsPtr, calloc(1, cython.sizeof(Rows)))
        if not self.rows:
            raise MemoryError
        block: cython.Py_ssize_t
        for block in range(PAGE_BLOCKS):
            self.rows.block_due_ms[block] = INT64_MAX

    def put(self, index: cython.Py_ssize_t, time_ms: int64_t, status: cython.int) -> None:
        block: cython.Py_ssize_t = index // BLOCK_ROWS
        self.rows.times_ms[index] = time_ms
        self.rows.block_due_ms[block] = min(self.rows.block_due_ms[block], time_ms)
        self.due_ms, self.latest_ms = min(self.due_ms, time_ms), max(self.latest_ms, time_ms)
        self.waiting += self.statuses[index] == DONE
        self.statuses[index] = status
        self.rows_saved = self.statuses_saved = False

    def set_status(self, index: cython.Py_ssize_t, status: cython.int) -> None:
        """Change a row's status. A row that is done stays done."""
        if self.statuses[index] != DONE:
            self.waiting -= status == DONE
            self.statuses[index] = status
            self.statuses_saved = False

    def expire_all(self, tally: TallyPtr) -> None:
        """As `expire` with a cutoff past `latest_ms`, but it does not need the rows."""
        unlabelled: cython.Py_ssize_t = _count(self, UNLABELLED)
        negative: cython.Py_ssize_t = _count(self, NEGATIVE)
        tally[UNLABELLED] += unlabelled
        tally[NEGATIVE] += negative
        tally[POSITIVE] += self.waiting - unlabelled - negative
        memset(self.statuses, DONE, PAGE_ROWS)
        self.waiting = 0

    def expire(
        self, cutoff_ms: int64_t, stop: int64_t, settle: Settle | None, tally: TallyPtr
    ) -> None:
        """Finish the rows before `stop` that are older than the cutoff, in order.

        `settle` gets each one's status, time and payload, and `tally` counts them by status. Only
        blocks that are due are looked into.
        """
        block: cython.Py_ssize_t
        index: cython.Py_ssize_t
        self.due_ms = INT64_MAX
        for block in range(PAGE_BLOCKS):
            if self.rows.block_due_ms[block] < cutoff_ms:
                due_ms: int64_t = INT64_MAX
                for index in range(block * BLOCK_ROWS, (block + 1) * BLOCK_ROWS):
                    status: cython.int = self.statuses[index]
                    if status == DONE:
                        continue
                    if self.rows.times_ms[index] >= cutoff_ms or index >= stop:
                        due_ms = min(due_ms, self.rows.times_ms[index])
                        continue
                    self.set_status(index, DONE)
                    tally[min(status, POSITIVE)] += 1
                    if settle is not None:
                        settle(status, self.rows.times_ms[index], self.payloads[index])
                self.rows.block_due_ms[block] = due_ms
            self.due_ms = min(self.due_ms, self.rows.block_due_ms[block])

    def count_unlabelled(self) -> int:
        return _count(self, UNLABELLED)

    def dump_rows(self) -> bytes:
        rows = pack_deltas(cython.cast(BytePtr, self.rows)[: cython.sizeof(Rows)])
        return pack([rows, *self.payloads])

    def load_rows(self, dumped: bytes) -> None:
        rows: bytes
        rows, *self.payloads = unpack(dumped)
        rows = unpack_deltas(rows)
        self.make_rows()
        size: cython.Py_ssize_t = cython.sizeof(Rows)
        memcpy(self.rows, cython.cast(BytePtr, rows), min(len(rows), size))

    def drop_rows(self) -> None:
        free(self.rows)
        self.rows = cython.cast(RowsPtr, 0)
        self.payloads = []

    def dump_statuses(self) -> bytes:
        """Late labels change every page, so a status takes two bits unless one is a class."""
        packed: bytes = PyBytes_FromStringAndSize(cython.NULL, QUARTER)
        out: BytePtr = PyBytes_AS_STRING(packed)
        bits: uint8_t = 0
        index: cython.Py_ssize_t
        quarter: cython.Py_ssize_t
        for index in range(QUARTER):
            byte: uint8_t = 0
            for quarter in range(4):
                bits |= self.statuses[quarter * QUARTER + index]
                byte |= self.statuses[quarter * QUARTER + index] << 2 * quarter
            out[index] = byte
        if bits > DONE:
            packed = cython.cast(BytePtr, self.statuses)[:PAGE_ROWS]
        return _TIMES.pack(self.due_ms, self.latest_ms) + packed

    def load_statuses(self, dumped: bytes) -> None:
        self.due_ms, self.latest_ms = _TIMES.unpack_from(dumped)
        packed: bytes = dumped[_TIMES.size :]
        source: BytePtr = PyBytes_AS_STRING(packed)
        index: cython.Py_ssize_t
        quarter: cython.Py_ssize_t
        if len(packed) == QUARTER:
            for quarter in range(4):
                for index in range(QUARTER):
                    self.statuses[quarter * QUARTER + index] = source[index] >> 2 * quarter & 3
        else:
            memcpy(self.statuses, source, min(len(packed), PAGE_ROWS))
        self.waiting = PAGE_ROWS - _count(self, DONE)
        self.rows_saved = self.statuses_saved = True


@cython.cfunc
@cython.exceptval(check=False)
def _count(page: Page, status: uint8_t) -> cython.Py_ssize_t:
    count: cython.ushort = 0
    index: cython.Py_ssize_t
    for index in range(PAGE_ROWS):
        count += page.statuses[index] == status
    return count
