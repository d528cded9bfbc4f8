cdef enum:
    INTERNED_BITS = 12


cdef bytes interned_route(const char* route, Py_ssize_t size)
