cimport cython
from libc.stdint cimport int64_t, uint64_t

from auc_engine.tree.node cimport Node


@cython.final
cdef class CountedTree:
    cdef Node* root
    cdef int height
    cdef int capacity
    cdef int minimum
    cdef int stride
    cdef uint64_t counts
    cdef int64_t twice_wins
    cdef uint64_t below
    cdef uint64_t tied
    cdef char* entry
    cdef char* neighbour
    cdef void* removed

    cdef int add(self, uint64_t key, bint positive) except -1
    cdef void remove(self, uint64_t key, bint positive) noexcept
    cdef int slide(self, uint64_t old, bint was_positive, uint64_t key, bint positive) except -1
    cdef void find(self, uint64_t key) noexcept
    cdef void warm(self, uint64_t key) noexcept
    cdef inline Node* _descend(self, uint64_t key, uint64_t* steps) noexcept
    cdef inline void _put(self, Node* leaf, uint64_t key, bint positive) noexcept
    cdef inline void _take(self, Node* leaf, uint64_t key, bint positive) noexcept
    cdef inline int64_t _twice_wins_of(self, bint positive) noexcept
    cdef int _split(self, uint64_t key, bint positive) except -1
