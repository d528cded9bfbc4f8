cimport cython

from worker.core.windows.edits cimport Pair


@cython.final
cdef class ClassFalls:
    cdef list tests, turns

    cdef dict add(self, Pair* pair)
