cimport cython
from libc.stdint cimport int64_t

from worker.core.buffer cimport ByteVector
from worker.core.windows.edits cimport EditWriter, Pair, Slot
from worker.core.windows.minimum cimport SlidingSpan


@cython.final
cdef class Window:
    cdef readonly object name
    cdef readonly int64_t number, first_position, pairs_seen, last_pair_ms, horizon, cutoff
    cdef public int64_t sequence
    cdef public bint unpublished, unsaved
    cdef readonly bint keeps_pairs

    cdef object engine
    cdef list rankings
    cdef Py_ssize_t width, stride
    cdef bint timed
    cdef ByteVector pairs
    cdef Py_ssize_t fed, saved
    cdef ByteVector corrections
    cdef SlidingSpan scored
    cdef EditWriter edits
    cdef Slot slot

    cdef int64_t add(self, Pair* pair) except *
    cdef _keep(self, Pair* pair)
    cdef bytes _written(self, Py_ssize_t first, Py_ssize_t end)
    cdef Pair* _pair(self, Py_ssize_t number) noexcept
    cdef Py_ssize_t _count(self) noexcept
