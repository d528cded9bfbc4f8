cimport cython
from libc.stdint cimport int64_t, uint64_t

from auc_engine.exact cimport Exact
from auc_engine.paper.compressed cimport CompressedList
from auc_engine.paper.positives cimport PositiveList


@cython.final
cdef class Incremental(Exact):
    cdef uint64_t order
    cdef readonly PositiveList positives
    cdef readonly CompressedList compressed

    cdef inline int _enter(self, uint64_t key, bint positive) except -1
    cdef inline int _leave(self, uint64_t key, bint positive) except -1
    cdef inline int64_t _head_negatives(self) noexcept
