cimport cython
from libc.stdint cimport uint64_t

from worker.core.ids cimport Digest


ctypedef uint64_t* WordPtr


@cython.final
cdef class BloomFilter:
    cdef readonly bytearray data
    cdef uint64_t* words
    cdef uint64_t count

    cdef uint64_t* word_of(self, Digest id) noexcept
    cdef add(self, Digest id)
    cdef bint might_hold(self, Digest id) noexcept
