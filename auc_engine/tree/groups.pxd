cimport cython
from libc.stdint cimport uint64_t

from auc_engine.tree.counted cimport CountedTree
from auc_engine.tree.node cimport Node, Weight

cdef struct Group:
    Weight weight
    uint64_t key
    bint point

ctypedef Group* GroupPtr


@cython.final
cdef class Groups:
    cdef Group* items
    cdef Py_ssize_t size
    cdef Py_ssize_t capacity

    cdef int reserve(self, Py_ssize_t more) except -1
    cdef int append(self, uint64_t key, bint point, double negative, double positive) except -1
    cdef void reverse(self) noexcept
    cdef (double, double, double) area(self) noexcept


cdef struct Cutter:
    Group* open
    double limit[2]
    uint64_t floor
    uint64_t last_key
    bint weighted

ctypedef Cutter* CutterPtr


cdef Groups cut_evenly(CountedTree tree, double share)
cdef int _cut(Cutter* cutter, Groups groups, Node* node, int height) except -1
cdef void _close(Cutter* cutter) noexcept
