cimport cython
from libc.stdint cimport uint32_t

from worker.core.windows.edits cimport Pair


cdef enum:
    OTHERS = 32


@cython.final
cdef class Turns:
    cdef uint32_t users[2][OTHERS]  # by class, the latest first

    cdef bint admits(self, Pair* pair) noexcept
