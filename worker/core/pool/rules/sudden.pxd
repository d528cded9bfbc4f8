cimport cython
from libc.stdint cimport int64_t

from worker.core.pool.rules.block cimport Block
from worker.core.windows.edits cimport Pair


cdef enum:
    SUMS = 3


# Consecutive blocks.
cdef struct Stretch:
    double evidence  # for a fall: the logarithm of a likelihood ratio
    double rarer     # the effective pairs of each block's rarer class, summed
    double won       # the same, each times its block's AUC
    int64_t pairs
    int64_t began_ms


ctypedef Stretch* StretchPtr


@cython.final
cdef class SuddenDrop:
    cdef double limit
    cdef double fixed_reference  # 0 if it is learnt
    cdef double highest_reference
    cdef bint is_firing
    cdef Block block
    cdef Stretch past
    cdef Stretch stretches[SUMS]

    cpdef start_again(self)
    cdef object add(self, Pair* pair)
    cdef object _judge(self, Stretch* block)
    cdef double _reference(self) noexcept
    cdef _settle(self)
