from libc.stdint cimport int64_t, uint32_t


# What memory keeps of a block. The footer has no starts.
cdef struct Block:
    int64_t start
    uint32_t size
    uint32_t checksum


ctypedef Block* BlockPtr
