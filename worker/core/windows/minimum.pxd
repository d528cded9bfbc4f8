cimport cython
from libc.stdint cimport int64_t

from worker.core.buffer cimport ByteVector


cdef struct Candidate:
    int64_t index
    int64_t value


ctypedef Candidate* CandidatePtr


@cython.final
cdef class SlidingMinimum:
    cdef ByteVector candidates
    cdef Py_ssize_t first

    cdef add(self, int64_t index, int64_t value)
    cdef object since(self, int64_t index)
