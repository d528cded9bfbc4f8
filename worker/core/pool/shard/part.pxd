cimport cython
from libc.stdint cimport int64_t, uint32_t

from auc_engine.aging cimport Aging
from auc_engine.ring cimport Ring
from worker.core.buffer cimport ByteVector
from worker.core.pool.shard.rows cimport Rows
from worker.core.windows.edits cimport Edit, EditWriter, Pair
from worker.core.windows.minimum cimport SlidingSpan, Span


cdef enum:
    BLOCK = 64


@cython.final
cdef class Part:
    cdef readonly int64_t partition, pairs_seen
    cdef public int64_t time_ms
    cdef readonly int64_t entered
    cdef int64_t unbroken_from, saved, round_from
    cdef bint is_in_heap

    cdef Ring ring
    cdef ByteVector corrected, scores
    cdef Py_ssize_t width, spent
    cdef SlidingSpan blocks
    cdef Span open_block

    cdef Pair at(self, Py_ssize_t age) noexcept
    cdef double* _scores(self, Py_ssize_t age) noexcept
    cdef _put(self, Py_ssize_t age, Pair* pair)
    cdef push(self, Pair* pair)
    cdef drop_oldest(self)
    cdef Py_ssize_t age_of(self, int64_t index) noexcept
    cdef void copy_latest(self, Py_ssize_t count, Rows rows, Py_ssize_t first, Aging aging) noexcept
    cdef uint32_t serial_before(self, Py_ssize_t count) noexcept
    cdef Py_ssize_t age_from(self, uint32_t serial) noexcept
    cdef relabel(self, Py_ssize_t age, int label)
    cdef Span scored_span(self) noexcept
    cdef write_changes(self, EditWriter writer)
    cdef int64_t outliving(self) noexcept
    cdef write_outliving(self, EditWriter writer)
    cdef int64_t _write(self, EditWriter writer, int64_t first, int64_t end) except *
    cdef put_back(self, Edit* edit)
    cdef _note_scored(self, int64_t number, int64_t scored_ms)
