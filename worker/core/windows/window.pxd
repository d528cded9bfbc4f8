cimport cython
from libc.stdint cimport int64_t

from worker.core.buffer cimport ByteVector
from worker.core.windows.edits cimport EditWriter
from worker.core.windows.minimum cimport SlidingMinimum


@cython.final
cdef class Window:
    cdef readonly object name
    cdef readonly int64_t number
    cdef readonly int64_t first_position
    cdef readonly int64_t pairs_seen
    cdef readonly int64_t last_pair_ms
    cdef readonly int64_t horizon
    cdef readonly int64_t cutoff
    cdef public int64_t sequence
    cdef public bint unpublished
    cdef public bint unsaved

    cdef object engine
    cdef bint timed
    cdef ByteVector pairs
    cdef Py_ssize_t fed
    cdef Py_ssize_t saved
    cdef ByteVector corrections
    cdef SlidingMinimum earliest
    cdef SlidingMinimum latest
    cdef EditWriter edits
    cdef bytes key
    cdef int64_t slot
    cdef int64_t slot_batch

    cdef int64_t add(self, bint positive, double score, double weight, int64_t scored_ms, int64_t now_ms) except *
    cdef int64_t _slot(self, int64_t next_index) except *
    cdef note_scored(self, int64_t index, int64_t scored_ms)
