cimport cython
from libc.stdint cimport int64_t

from worker.core.buffer cimport ByteVector


cdef struct Candidate:
    int64_t index
    int64_t value


cdef struct Span:
    int64_t first
    int64_t last


ctypedef Candidate* CandidatePtr


cdef inline Span joint(Span one, Span other) noexcept:
    return Span(min(one.first, other.first), max(one.last, other.last))


@cython.final
cdef class SlidingMinimum:
    cdef ByteVector candidates
    cdef Py_ssize_t first

    cdef add(self, int64_t index, int64_t value)
    cdef int64_t since(self, int64_t index) noexcept


@cython.final
cdef class SlidingSpan:
    cdef SlidingMinimum earliest, latest

    cdef add(self, int64_t index, int64_t first, int64_t last)
    cdef Span since(self, int64_t index) noexcept
