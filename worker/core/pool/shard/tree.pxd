cimport cython
from libc.stdint cimport uint32_t, uint64_t

from auc_engine.exact cimport Exact
from auc_engine.metrics.losses cimport Losses
from auc_engine.metrics.users cimport UserAUCs
from worker.core.buffer cimport ByteVector

cdef struct Change:
    uint64_t key
    double weight
    uint32_t user
    short positive
    short step  # 1 as it enters, and -1 as it leaves

ctypedef Change* ChangePtr

cdef enum:
    BATCH = 2048
    WARM_AHEAD = 6
    DENSE = 6  # with a change for this many pairs, each leaf is fetched once and then reused


@cython.final
cdef class LazyTree:
    cdef Exact estimator
    cdef ByteVector waiting
    cdef bint is_off, is_weighted
    cdef Py_ssize_t counts[2]
    cdef readonly Losses losses
    cdef readonly UserAUCs users
    cdef object last_curve

    cdef change(self, double score, bint positive, double weight, uint32_t user, int step)
    cdef Exact settled(self)
