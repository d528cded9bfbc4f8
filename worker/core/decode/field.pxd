cimport cython

from worker.core.decode.parts cimport MessageParts


@cython.final
cdef class Field:
    cdef readonly str setting, text
    cdef readonly bint spreads
    cdef str part
    cdef tuple steps
    cdef Py_ssize_t each_at
    cdef str plain_name
    cdef object member  # what gets that from a value that is pruned to a struct
    cdef bint is_terse  # while no reason is wanted: wording one takes longer than all the rest

    # What it found for all items, and in which parse of a message.
    cdef object held
    cdef long long held_from

    # After a miss: how many steps it took, and what it had reached.
    cdef Py_ssize_t stopped_at
    cdef object last_node

    cpdef object find(self, MessageParts parts)
    cpdef object find_exact(self, MessageParts parts)
    cpdef object items(self, MessageParts parts)
    cpdef object read(self, object found, object reader)
    cdef object _find_in_item(self, MessageParts parts)
    cdef object _find_shared(self, MessageParts parts)
    cdef object _walk(self, object node, Py_ssize_t start, Py_ssize_t end, MessageParts parts)


cdef object count_items(list[Field] fields, MessageParts parts)
