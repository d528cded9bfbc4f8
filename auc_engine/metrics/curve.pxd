cimport cython

from auc_engine.tree.node cimport Node

cdef struct Corner:  # the weight of each class at or above a score
    double negative
    double positive

ctypedef Corner* CornerPtr


@cython.final
cdef class Curve:
    cdef Corner* corners
    cdef Py_ssize_t size, capacity
    cdef int run  # the class that the last step had alone, or -1
    cdef Corner whole

    cdef int _take(self, Node* node, int height, bint weighted) except -1
    cdef Py_ssize_t _last_within(self, double rate) noexcept
