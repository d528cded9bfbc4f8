cimport cython
from libc.stdint cimport uint32_t, uint64_t

from auc_engine.metrics.sums cimport ExactSum

# One user's pairs with one score. Arrays of two are by class, but for `children`: lower, higher.
cdef struct Tie:
    uint64_t key
    double own[2]
    double total[2]  # of its subtree
    double wins      # likewise
    uint32_t pairs[2]
    uint32_t children[2]

ctypedef Tie* TiePtr


@cython.final
cdef class UserAUCs:
    cdef dict roots
    cdef Tie* ties  # the first is all zeros, and stands for none
    cdef uint32_t used, capacity, free
    cdef ExactSum weights, weighted, plain
    cdef Py_ssize_t users  # that have both classes

    cdef int change(self, uint64_t user, uint64_t key, bint positive, double weight, int step) except -1
    cdef double _auc(self, uint32_t root) noexcept
    cdef void _count(self, uint32_t root, int step) noexcept
    cdef uint32_t _put(self, uint32_t at, uint64_t key, bint positive, double weight, int step) noexcept
    cdef uint32_t _merged(self, uint32_t low, uint32_t high) noexcept
    cdef uint32_t _summed(self, uint32_t at) noexcept
