from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t


# Followed by its ID, padded to 8 bytes, and then by its predictions.
# They are as in `entry.pxd`, but have no positions if the join settles.
cdef struct OldEntry:
    uint32_t size
    uint32_t hash
    uint16_t id_size
    uint8_t label
    uint8_t changed
    uint32_t unused
    int64_t label_ms
    int64_t label_row
