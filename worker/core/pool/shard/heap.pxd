cimport cython
from libc.stdint cimport int64_t

from worker.core.buffer cimport ByteVector


cdef struct Turn:
    int64_t time_ms
    int64_t partition


ctypedef Turn* TurnPtr


cdef inline bint comes_before(Turn* left, Turn* right) noexcept:
    if left.time_ms != right.time_ms:
        return left.time_ms < right.time_ms
    return left.partition < right.partition


@cython.final
cdef class PartitionHeap:
    cdef Turn* turns  # the first is the least
    cdef Py_ssize_t size
    cdef ByteVector memory

    cdef push(self, int64_t time_ms, int64_t partition)
    cdef void pop(self) noexcept
    cdef void retime_first(self, int64_t time_ms) noexcept
