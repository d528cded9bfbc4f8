from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t


cdef enum:
    IS_CENSORED = 1
    HAS_USER = 2  # whose 4 bytes follow the route
    HAS_SCORES = 4  # of each class, which come last


cdef struct Row:
    int64_t turn_ms
    int64_t offset
    int64_t time_ms
    double score
    double weight
    uint32_t id_at        # in the batch's text; the route follows the ID
    uint32_t route_size
    uint16_t id_size
    uint8_t kind
    uint8_t label
    uint16_t repeats      # further records that the row stands for; format 1 has zeros from here on
    uint8_t probe
    uint8_t flags


ctypedef Row* RowPtr
