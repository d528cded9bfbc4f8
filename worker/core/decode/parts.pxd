cimport cython


@cython.final
cdef class MessageParts:
    cdef object registry, loads
    cdef object value_deserializer, key_deserializer, transform
    cdef str title
    cdef bint is_transformed
    cdef Py_ssize_t max_built_bytes
    cdef bint outlined
    cdef object message, raw_value, parsed_value, parsed_key
    cdef bint exact
    cdef object project, flat_kind, deleted_member, op_member
    cdef bint is_pruned
    cdef Py_ssize_t item
    cdef long long parses

    cpdef void open_message(self, object message, object raw_value) noexcept
    cpdef void open_row(self, object row)
    cpdef bint convert(self) except -1
    cdef bint is_marked_deleted(self, bint in_payload) except -1
    cpdef void parse_exactly(self)
    cpdef object value(self)
    cdef bint _prune(self, bytes data) except -1
    cdef unprune(self)
    cpdef object key(self)
    cdef object _raw_key(self)
    cpdef object whole(self, str part)
    cpdef object header(self, str name)
