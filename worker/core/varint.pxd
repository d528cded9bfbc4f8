from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset


ctypedef uint8_t* OutPtr


# It reads zeros once it has `overrun` its end, so a caller need check only when it is done.
cdef struct Cursor:
    const uint8_t* at
    const uint8_t* end
    bint overrun


ctypedef Cursor* CursorPtr


cdef enum:
    MAX_VARINT_BYTES = 10


cdef inline Cursor cursor_over(bytes data) noexcept:
    cdef const uint8_t* start = <const uint8_t*><char*>data
    return Cursor(start, start + len(data), False)


cdef inline uint8_t* put_bytes(uint8_t* out, const void* data, Py_ssize_t size) noexcept:
    memcpy(out, data, size)
    return out + size


cdef inline uint8_t* put_varint(uint8_t* out, uint64_t value) noexcept:
    while value >= 0x80:
        out[0] = <uint8_t>(value | 0x80)
        out += 1
        value >>= 7
    out[0] = <uint8_t>value
    return out + 1


cdef inline uint8_t* put_delta(uint8_t* out, int64_t value, int64_t* last) noexcept:
    cdef uint64_t step = <uint64_t>value - <uint64_t>last[0]
    last[0] = value
    return put_varint(out, (step << 1) ^ (0 - (step >> 63)))


cdef inline void get_bytes(Cursor* cursor, void* data, Py_ssize_t size) noexcept:
    if cursor.end - cursor.at < size:
        cursor.overrun = True
        memset(data, 0, size)
    else:
        memcpy(data, cursor.at, size)
        cursor.at += size


cdef inline uint64_t get_varint(Cursor* cursor) noexcept:
    cdef uint64_t value = 0
    cdef int shift = 0
    while cursor.at < cursor.end and shift < 64:
        value |= <uint64_t>(cursor.at[0] & 0x7F) << shift
        cursor.at += 1
        if cursor.at[-1] < 0x80:
            return value
        shift += 7
    cursor.overrun = True
    return 0


cdef inline int64_t get_delta(Cursor* cursor, int64_t* last) noexcept:
    cdef uint64_t zigzag = get_varint(cursor)
    last[0] = <int64_t>(<uint64_t>last[0] + ((zigzag >> 1) ^ (0 - (zigzag & 1))))
    return last[0]
