cdef enum:
    MAX_DEPTH = 1024

cdef Py_ssize_t first_fault(const unsigned char* text, Py_ssize_t size) except -2
cdef Py_ssize_t after_checked(const unsigned char* text, Py_ssize_t at) noexcept
