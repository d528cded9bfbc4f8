cimport cython


@cython.final
cdef class MessageParts:
    cdef object registry, loads
    cdef Py_ssize_t max_built_bytes
    cdef bint outlined
    cdef object message, raw_value, parsed_value, parsed_key
    cdef bint exact
    cdef object project
    cdef bint is_pruned
    cdef Py_ssize_t item
    cdef long long parses

    cpdef void open_message(self, object message, object raw_value)
    cpdef void open_row(self, object row)
    cpdef void parse_exactly(self)
    cpdef object value(self)
    cdef bint _prune(self, bytes data) except -1
    cdef unprune(self)
    cpdef object key(self)
    cpdef object whole(self, str part)
    cpdef object header(self, str name)
