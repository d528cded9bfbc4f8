cimport cython
from libc.stdint cimport int64_t, uint64_t

from auc_engine.aging cimport Aging
from auc_engine.arguments cimport Batch
from auc_engine.exact cimport Exact
from auc_engine.metrics.losses cimport Losses
from auc_engine.metrics.users cimport UserAUCs
from auc_engine.ring cimport Ring


cdef enum:
    WARM_AHEAD = 4  # pairs


@cython.final
cdef class Pairs:
    cdef readonly Ring ring
    cdef readonly Exact estimator
    cdef Losses losses
    cdef readonly UserAUCs users
    cdef Py_ssize_t limit
    cdef double epsilon
    cdef bint flipped
    cdef Aging aging
    cdef int node_capacity
    cdef bint weighted
    cdef bint is_plain  # with no weights, times, losses or users
    cdef double clock
    cdef int64_t seen
    cdef Py_ssize_t positives

    cdef int push(self, bint positive, double score, double weight, double time, uint64_t user) except -1
    cdef int push_batch(self, Batch batch, double* aucs) except -1
    cdef int advance(self, double time) except -1
    cdef int relabel(self, Py_ssize_t age, bint positive) except -1
    cdef int keep_weights(self) except -1
    cdef Exact settled(self)
    cdef double auc(self) except -1
    cdef inline int _slide(self, bint positive, uint64_t key) except -1
    cdef void warm(self, double score) noexcept
    cdef inline int _drop_oldest(self) except -1
    cdef int _change(self, Py_ssize_t slot, bint positive, int step) except -1
    cdef inline double _weight(self, Py_ssize_t slot) noexcept
    cdef int _rebuild(self) except -1
