cimport cython


@cython.final
cdef class Skimmer:
    cdef list names
    cdef list found
    cdef Py_ssize_t id_slot

    cpdef Py_ssize_t add(self, str name, bint is_id)
    cpdef bint skim(self, bytes data) except -1
    cdef Py_ssize_t _after_member(self, const unsigned char* text, Py_ssize_t at) except -2
