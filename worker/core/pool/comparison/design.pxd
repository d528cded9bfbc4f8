cimport cython
from libc.stdint cimport int64_t


cdef enum:
    # The events of the model that has fewer, by which the design is first told, and then again.
    FIRST_POLL = 100
    LATER_POLL = 500
    POLLS_TO_PAIR = 4  # in a row, once it is split, since a storm of retries looks like shadow


@cython.final
cdef class Design:
    cdef bint is_paired, is_told
    cdef int64_t[4] poll
    cdef int64_t dissent

    cdef bint turns_with(self, int role) noexcept
    cdef bint admits(self, int role) noexcept
    cdef bint has_met(self) noexcept
