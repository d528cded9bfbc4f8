cimport cython
from libc.stdint cimport uint64_t

cdef int read_label(object value) except -1
cdef double read_score(object value) except? -1
cdef double read_weight(object value) except -1
cdef double read_time(object value, double clock) except? -1
cpdef uint64_t read_user(object value) except? 0
cpdef double read_number(object value, str name) except? -1


@cython.final
cdef class Batch:
    cdef Py_ssize_t size
    cdef double* labels
    cdef double* scores
    cdef double* weights
    cdef double* times
    cdef uint64_t* users
    cdef list views

    cdef double* _column(self, object values, str name) except? NULL
