cimport cython
from libc.stdint cimport int64_t, uint64_t

from auc_engine.tree.counted cimport CountedTree

cdef struct Link:
    uint64_t key
    int64_t own[2]         # the pairs with this very score
    int64_t gap_negatives  # those from this score up to the next link's
    Link* previous
    Link* next

ctypedef Link* LinkPtr
ctypedef Link** LinkSlot


@cython.final
cdef class PositiveList:
    cdef Link first
    cdef Link last
    cdef Link* spare
    cdef CountedTree index

    cdef void count_negative(self, uint64_t key, int step) noexcept
    cdef Link* add_positive(self, uint64_t key) except NULL
    cdef void divide(self, Link* link, int64_t between, int64_t tied) noexcept
    cdef void remove_positive(self, uint64_t key) noexcept
