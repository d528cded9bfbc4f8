cimport cython
from libc.stdint cimport int64_t

from worker.core.buffer cimport ByteVector
from worker.core.windows.minimum cimport SlidingMinimum


cdef struct Pair:
    double score
    double weight
    int64_t time_ms
    int64_t tag  # the label in the low byte; above it, 1 + the prediction's time, or 0 if unknown


ctypedef Pair* PairPtr


@cython.final
cdef class Window:
    cdef readonly object name
    cdef readonly int64_t number
    cdef readonly int64_t first_position
    cdef readonly int64_t pairs_seen
    cdef readonly int64_t last_pair_ms
    cdef public int64_t sequence
    cdef public int64_t summary_due_at
    cdef public bint unpublished
    cdef public bint unsent
    cdef public bint unsaved

    cdef object engine
    cdef bint timed
    cdef ByteVector pairs
    cdef Py_ssize_t fed
    cdef ByteVector corrections
    cdef SlidingMinimum earliest
    cdef SlidingMinimum latest

    cdef int64_t add(self, bint positive, double score, double weight, int64_t scored_ms, int64_t now_ms) except *
    cdef note_scored(self, int64_t index, int64_t scored_ms)
