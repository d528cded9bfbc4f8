cimport cython
from libc.stdint cimport int64_t

from worker.core.windows.edits cimport Pair


cdef enum:
    ENOUGH = 16  # pairs of a class
    MOST = 64
    PAUSE_MS = 60000  # which ends an upload


@cython.final
cdef class Block:
    cdef readonly int64_t first_ms, pairs
    cdef double last_score
    cdef int64_t last_ms
    cdef double trend
    cdef double totals[2]
    cdef double squares[2]
    cdef double credits[2]
    cdef int64_t seen[2]
    cdef int64_t stride[2]
    cdef Py_ssize_t kept[2]
    cdef double scores[2][MOST]
    cdef double weights[2][MOST]

    cpdef clear(self)
    cdef bint add(self, Pair* pair) noexcept
    cdef double _draws(self, bint positive, double weight) noexcept
    cdef double auc(self) noexcept
    cdef double rarer(self) noexcept
