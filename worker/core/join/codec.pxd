cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t

from worker.core.buffer cimport ByteVector
from worker.core.classes cimport ClassScores
from worker.core.ids cimport Digest
from worker.core.join.entry cimport MAX_PARTS, Entry, Prediction
from worker.core.varint cimport Cursor


cdef enum:
    # The flags that begin each half.
    MORE = 1              # another half of the same entry follows
    IS_LABEL = 2
    ROW_IS_NEXT = 4       # else the row follows
    SHORT_SCORE = 8       # 4 bytes hold it exactly
    WEIGHTED = 16
    ROUTED = 32
    PAIRED = 64           # the pair's label follows
    PLACED = 128          # its positions follow
    IS_USER = 18          # no label is weighted, so this is the next prediction's user
    IS_SCORES = 34        # nor routed, so these are its classes' scores

    HALF_BYTES = 256      # the most that one takes, with the ID and without its route


# Each number is stored as a step from the last of its kind.
cdef struct Last:
    int64_t hash
    int64_t prediction_ms
    int64_t row
    int64_t label_ms
    int64_t label_row
    int64_t positions[MAX_PARTS]


@cython.final
cdef class EntryEncoder:
    cdef ByteVector output
    cdef bint is_sorted
    cdef Last last
    cdef dict numbers, packed_routes
    cdef Py_ssize_t dictionary_bytes

    cdef add(self, Entry* entry)
    cdef add_prediction(self, Prediction* prediction, bint more)
    cdef bytes pack_route(self, bytes route)
    cdef uint8_t* put_part(self, uint8_t* out, bytes part) except NULL
    cdef bytes block(self)


@cython.final
cdef class EntryDecoder:
    cdef list parts
    cdef bint is_sorted
    cdef bytes data
    cdef Cursor cursor
    cdef Last last
    cdef ByteVector entry, route
    cdef ClassScores scores

    cdef open(self, bytes block)
    cdef Entry* next(self) except *
    cdef Entry* find(self, bytes block, Digest id) except *
    cdef bint skip_usual(self) noexcept
    cdef Digest read_id(self) noexcept
    cdef Entry* read_halves(self, Digest id, bint build) except *
    cdef read_prediction(self, uint8_t flags, uint32_t user, Py_ssize_t width, bint build)
    cdef Py_ssize_t read_route(self, bint build) except *
