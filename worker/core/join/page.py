# cython: auto_pickle=False, cdivision=True
"""4,096 consecutive rows of a timeline.

A row's mark changes whenever its label comes, so marks stay in memory, at a byte each. Its time
and payload are needed only when it expires, and wait in the cold store until then.
"""

from collections.abc import Callable
from typing import Any

import cython
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.libc.stdlib import calloc, free
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.worker.core.buffer import BytePtr
from cython.cimports.worker.core.join.entry import DONE, UNLABELLED
from cython.cimports.worker.core.join.page import BLOCK_ROWS, PAGE_BLOCKS, PAGE_ROWS, Rows, RowsPtr

from worker.core.packing import pack, unpack

Settle = Callable[[int, bytes], None]


@cython.cclass
class Page:
    """`due_ms` is at most the time of any row that is not done, and so is each block's."""

    def __cinit__(self) -> None:
        self.rows = cython.cast(RowsPtr, 0)
        self.payloads: list[bytes] = []
        self.waiting = 0
        self.due_ms = INT64_MAX
        self.rows_saved = self.marks_saved = False
        self.marks: Any
        memset(self.marks, DONE, PAGE_ROWS)

    def __dealloc__(self) -> None:
        free(self.rows)

    @cython.cfunc
    def make_rows(self) -> None:
        self.rows = cython.cast(RowsPtr, calloc(1, cython.sizeof(Rows)))
        if not self.rows:
            raise MemoryError
        block: cython.Py_ssize_t
        for block in range(PAGE_BLOCKS):
            self.rows.block_due_ms[block] = INT64_MAX

    @cython.cfunc
    def put(self, index: cython.Py_ssize_t, time_ms: int64_t, mark: cython.int) -> None:
        block: cython.Py_ssize_t = index // BLOCK_ROWS
        self.rows.times_ms[index] = time_ms
        self.rows.block_due_ms[block] = min(self.rows.block_due_ms[block], time_ms)
        self.due_ms = min(self.due_ms, time_ms)
        self.waiting += self.marks[index] == DONE
        self.marks[index] = mark
        self.rows_saved = self.marks_saved = False

    @cython.cfunc
    def set_mark(self, index: cython.Py_ssize_t, mark: cython.int) -> None:
        """Change a row's mark. A row that is done stays done."""
        if self.marks[index] != DONE:
            self.waiting -= mark == DONE
            self.marks[index] = mark
            self.marks_saved = False

    @cython.cfunc
    def expire(self, cutoff_ms: int64_t, settle: Settle | None) -> cython.Py_ssize_t:
        """Finish the rows older than the cutoff, in order, and count those with no label.

        `settle` gets each one's mark and payload. Only blocks that are due are looked into.
        """
        unlabelled: cython.Py_ssize_t = 0
        block: cython.Py_ssize_t
        index: cython.Py_ssize_t
        self.due_ms = INT64_MAX
        for block in range(PAGE_BLOCKS):
            if self.rows.block_due_ms[block] < cutoff_ms:
                due_ms: int64_t = INT64_MAX
                for index in range(block * BLOCK_ROWS, (block + 1) * BLOCK_ROWS):
                    mark: cython.int = self.marks[index]
                    if mark == DONE:
                        continue
                    if self.rows.times_ms[index] >= cutoff_ms:
                        due_ms = min(due_ms, self.rows.times_ms[index])
                        continue
                    self.set_mark(index, DONE)
                    unlabelled += mark == UNLABELLED
                    if settle is not None:
                        settle(mark, self.payloads[index])
                self.rows.block_due_ms[block] = due_ms
            self.due_ms = min(self.due_ms, self.rows.block_due_ms[block])
        return unlabelled

    def count_unlabelled(self) -> int:
        return self.dump_marks().count(bytes([UNLABELLED]), 8)

    def dump_rows(self) -> bytes:
        return pack([cython.cast(BytePtr, self.rows)[: cython.sizeof(Rows)], *self.payloads])

    def load_rows(self, dumped: bytes) -> None:
        rows: bytes
        rows, *self.payloads = unpack(dumped)
        self.make_rows()
        size: cython.Py_ssize_t = cython.sizeof(Rows)
        memcpy(self.rows, cython.cast(BytePtr, rows), min(len(rows), size))

    def drop_rows(self) -> None:
        free(self.rows)
        self.rows = cython.cast(RowsPtr, 0)
        self.payloads = []

    def dump_marks(self) -> bytes:
        due: bytes = int(self.due_ms).to_bytes(8, "little", signed=True)
        return due + bytes(cython.cast(BytePtr, self.marks)[:PAGE_ROWS])

    def load_marks(self, dumped: bytes) -> None:
        marks: bytes = dumped[8:]
        memcpy(self.marks, cython.cast(BytePtr, marks), min(len(marks), PAGE_ROWS))
        self.due_ms = int.from_bytes(dumped[:8], "little", signed=True)
        self.waiting = len(marks) - marks.count(bytes([DONE]))
        self.rows_saved = self.marks_saved = True
