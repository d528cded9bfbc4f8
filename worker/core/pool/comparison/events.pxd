cimport cython
from libc.stdint cimport int64_t, uint32_t

from worker.core.buffer cimport ByteVector


cdef enum:
    CHAINS = 65536


# Followed by the champion's scores and then the challenger's, which are NaN if it has none.
cdef struct Event:
    double weight
    int64_t scored_ms
    uint32_t user, tag  # digests: of its user or 0, and of its ID
    int64_t label


ctypedef Event* EventPtr


@cython.final
cdef class HeldEvents:
    cdef readonly int64_t first, end

    cdef object table, links
    cdef char* events
    cdef Py_ssize_t stride
    cdef int64_t* earlier
    cdef int64_t* latest
    cdef int64_t block_size, room, indexed, saved
    cdef ByteVector corrected

    cdef Event* at(self, int64_t number) noexcept
    cdef bint is_full(self) noexcept
    cdef void append(self, Event* event) noexcept
    cdef int64_t correct(self, Event* event) except -2
