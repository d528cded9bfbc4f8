cimport cython
from libc.stdint cimport uint64_t

from auc_engine.tree.counted cimport CountedTree
from auc_engine.tree.node cimport Node
from worker.core.buffer cimport ByteVector


cdef struct Run:
    uint64_t key  # of its least score
    double negative
    double positive


ctypedef Run* RunPtr


@cython.final
cdef class Scores:
    cdef ByteVector memory
    cdef Run* runs
    cdef readonly Py_ssize_t size
    cdef double weight, most_negative, most_positive
    cdef bint is_weighted

    cdef int _take(self, Node* node, int height) except -1
    cdef int _take_leaf(self, Node* leaf) except -1
