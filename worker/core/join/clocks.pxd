cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class Clocks:
    cdef readonly int64_t now_ms
    cdef readonly int64_t[2] newest_ms
    cdef readonly int64_t[2] cutoff_ms
    cdef int64_t lifetime_ms
    cdef int64_t max_silence_ms

    cdef take(self, int side, int64_t time_ms)
