cimport cython
from libc.stdint cimport int64_t, uint64_t

from worker.core.record cimport Record


@cython.final
cdef class Halves:
    cdef int64_t[2] time_ms  # by side
    cdef unsigned char[2] seen
    cdef unsigned char positive
    cdef unsigned char paired


@cython.final
cdef class DelaySample:
    cdef uint64_t limit
    cdef int64_t max_delay_ms
    cdef Py_ssize_t max_ids
    cdef dict by_id

    cdef add(self, Record record)
