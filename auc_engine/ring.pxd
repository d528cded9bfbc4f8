cimport cython
from libc.stdint cimport uint64_t


@cython.final
cdef class Ring:
    cdef uint64_t* keys
    cdef unsigned char* labels
    cdef double* weights
    cdef double* times
    cdef long long* stamps
    cdef uint64_t* tags
    cdef Py_ssize_t start
    cdef Py_ssize_t size
    cdef Py_ssize_t capacity
    cdef bint weighted
    cdef bint timed
    cdef bint stamped
    cdef bint tagged

    cdef int resize(self, Py_ssize_t capacity) except -1
    cdef int keep_weights(self) except -1
    cdef int keep_tags(self) except -1
    cdef void _unwrap(self, void* target, void* source, size_t width) noexcept


cdef inline Py_ssize_t slot_of(Ring ring, Py_ssize_t age) noexcept:
    age += ring.start
    return age - ring.capacity if age >= ring.capacity else age
