# Python's allocator, so that tracemalloc sees the engine's memory.

from cpython.mem cimport PyMem_Free as release, PyMem_Realloc
from libc.stdint cimport uint64_t

ctypedef unsigned char* BytePtr
ctypedef uint64_t* WordPtr
ctypedef void** PointerSlot


cdef inline void* resized(void* block, size_t size) except NULL:
    block = PyMem_Realloc(block, size)
    if block == NULL:
        raise MemoryError
    return block


cdef inline void* allocated(size_t size) except NULL:
    return resized(NULL, size)
