cimport cython


# mypy allows no arithmetic on `cython.p_char`, but takes these names on trust.
ctypedef char* BytePtr
ctypedef const char* ConstBytePtr


cdef extern from *:
    void prefetch_line "__builtin_prefetch"(const void* address)


@cython.final
cdef class Buffer:
    cdef char* data
    cdef Py_ssize_t size
    cdef Py_ssize_t capacity

    cdef char* extend(self, Py_ssize_t size) except *
    cdef append(self, long long value)
    cdef bytes drain(self)
