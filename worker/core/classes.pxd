# Labels as numbers, and a score for each class as bytes.
#
# A label is 0 for a negative, 1 for a positive, or FIRST_CLASS plus its class's number.
# Stored scores start with a byte: their count, which is their width, plus SHORT if each takes only
# 4 bytes, as those of a model that computes in 32 bits can.

from libc.float cimport FLT_MAX
from libc.math cimport fabs, isfinite
from libc.stdint cimport uint8_t

from worker.core.varint cimport Cursor, get_bytes, put_bytes

cdef enum:
    FIRST_CLASS = 2
    MAX_CLASSES = 100
    SHORT = 0x80

ctypedef double ClassScores[MAX_CLASSES]


cdef inline double top_of(const double* scores, Py_ssize_t width) noexcept:
    return scores[top_class(scores, width)]


cdef inline Py_ssize_t top_class(const double* scores, Py_ssize_t width) noexcept:
    # Of equals, the first.
    cdef Py_ssize_t at, top = 0
    for at in range(1, width):
        if scores[at] > scores[top]:
            top = at
    return top


cdef inline uint8_t* put_scores(uint8_t* out, const double* scores, Py_ssize_t width) noexcept:
    cdef Py_ssize_t at
    cdef float narrow
    for at in range(width):
        if fabs(scores[at]) > FLT_MAX or <float>scores[at] != scores[at]:
            out[0] = width
            return put_bytes(out + 1, scores, 8 * width)
    out[0] = width | SHORT
    for at in range(width):
        narrow = scores[at]
        put_bytes(out + 1 + 4 * at, &narrow, 4)
    return out + 1 + 4 * width


cdef inline Py_ssize_t get_scores(Cursor* cursor, double* scores) noexcept:
    # Returns their width. Any that no writer made count as an overrun.
    cdef uint8_t head
    cdef float narrow
    cdef Py_ssize_t at
    get_bytes(cursor, &head, 1)
    cdef Py_ssize_t width = head & ~SHORT
    if not 2 <= width <= MAX_CLASSES:
        cursor.overrun, scores[0] = True, 0
        return 0
    for at in range(width):
        if head & SHORT:
            get_bytes(cursor, &narrow, 4)
            scores[at] = narrow
        else:
            get_bytes(cursor, scores + at, 8)
        cursor.overrun |= not isfinite(scores[at])
    return width
