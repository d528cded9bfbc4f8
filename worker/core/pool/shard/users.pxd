cimport cython
from libc.stdint cimport uint32_t, uint64_t

from worker.core.buffer cimport ByteVector
from worker.core.pool.shard.rows cimport Rows


cdef enum:
    PLAIN = 0
    FAIR = 1
    AHEAD = 12  # rows, whose memory is asked for early


ctypedef double ByClass[2]
ctypedef double Sums[2][2]  # by PLAIN or FAIR, and then by class


cdef struct User:
    uint32_t pairs[2]
    ByClass weight
    ByClass factor  # that brings its pairs down to a fair share
    Sums placed     # its pairs' weights times their placements


ctypedef User* UserPtr
ctypedef uint64_t* SlotPtr


@cython.final
cdef class Users:
    cdef Rows rows
    cdef ByteVector memory
    cdef User* users
    cdef uint64_t* slots    # a hash table: a digest above its user's number, or 0
    cdef uint32_t* numbers  # by row
    cdef Py_ssize_t count
    cdef int bits
    cdef Sums totals

    cdef uint64_t _home(self, uint32_t digest) noexcept
    cdef uint64_t* _slot(self, uint32_t digest) noexcept
    cdef void _limit(self) noexcept
    cdef _place(self)
    cdef tuple _jackknife(self, int kind)
