cimport cython
from libc.stdint cimport int64_t

from auc_engine.tree.node cimport Weight


@cython.final
cdef class Part:
    cdef readonly int64_t negatives
    cdef readonly int64_t positives
    cdef Weight whole
    cdef double auc
    cdef double variance
    cdef double time
    cdef double half_life
    cdef bytes body
