cimport cython
from libc.stdint cimport uint64_t

from auc_engine.exact cimport Exact
from worker.core.buffer cimport ByteVector
from worker.core.windows.edits cimport Pair


cdef struct Change:
    uint64_t key
    double weight
    bint positive
    bint enters


ctypedef Change* ChangePtr


cdef enum:
    BATCH = 2048
    WARM_AHEAD = 6
    DENSE = 6  # with a change for this many pairs, each leaf is fetched once and then reused


@cython.final
cdef class LazyTree:
    cdef Exact estimator
    cdef ByteVector waiting
    cdef bint is_off

    cdef change(self, Pair pair, bint enters)
    cdef Exact settled(self)
