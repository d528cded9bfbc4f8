cimport cython
from libc.stdint cimport int64_t, uint64_t

from auc_engine.tree.node cimport Node

cdef struct Path:  # indexed by height: the leaf is first
    Node* nodes[32]
    Py_ssize_t turns[32]

ctypedef Path* PathPtr


@cython.final
cdef class CountedTree:
    cdef Node* root
    cdef int height
    cdef int capacity
    cdef int minimum
    cdef int stride
    cdef uint64_t counts
    cdef readonly int64_t twice_wins
    cdef uint64_t below
    cdef uint64_t tied
    cdef char* entry

    cdef int add(self, uint64_t key, bint positive) except -1
    cdef void remove(self, uint64_t key, bint positive) noexcept
    cdef void find(self, uint64_t key) noexcept
    cdef void warm(self, uint64_t key) noexcept
    cdef inline void _descend(self, uint64_t key, Path* path) noexcept
    cdef inline void _count(self, Node* node, Py_ssize_t at, uint64_t change) noexcept
    cdef inline void _count_above(self, Path* path, uint64_t change) noexcept
    cdef inline int64_t _twice_wins_of(self, bint positive) noexcept
    cdef int _split(self, Path* path) except -1
    cdef void _refill(self, Path* path) noexcept
    cdef inline int _stride_at(self, int height) noexcept
