cimport cython
from libc.stdint cimport uint64_t

from auc_engine.exact cimport WeightedExact
from auc_engine.tree.groups cimport Groups
from auc_engine.tree.node cimport Node


@cython.final
cdef class Rebuilt(WeightedExact):
    cdef double epsilon
    cdef bint flipped
    cdef Groups found
    cdef uint64_t last_key
    cdef double head
    cdef double gap[2]
    cdef double slack

    cdef int _search(self, Node* node, int height) except -1
    cdef int _end_gap(self, uint64_t key) except -1
