cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t

from worker.core.buffer cimport ByteVector


cdef extern from *:
    """
    typedef struct {
        double score, weight;
        int64_t time_ms, positive : 8, scored_ms : 56;  /* bit fields keep it to 40 bytes */
        uint32_t user, serial;
    } Pair;
    """
    ctypedef struct Pair:
        double score
        double weight
        int64_t time_ms  # the stream time at which it entered
        int64_t positive
        int64_t scored_ms  # its prediction's time, or -1 if that is unknown
        uint32_t user  # a digest, or 0 if it has none
        uint32_t serial  # rises within a partition, and wraps; 0 unless causes are looked for


cdef struct Edit:
    Pair pair  # of a correction, only the time and the label
    int64_t index  # how many pairs entered the window before this one
    int32_t slot
    bint is_correction


ctypedef Pair* PairPtr
ctypedef Edit* EditPtr


# The low bits of an item's first number. The first three kinds have the label added.
cdef enum:
    PAIR = 0
    WEIGHTED_PAIR = 2
    CORRECTION = 4
    SAME_PAIR = 6
    NEW_SLOT = 7
    KIND_BITS = 3
    MAX_ITEM_BYTES = 64

    # The columns that a batch's pairs have, once an item of the kind NEW_SLOT has them as its slot.
    USERS = 1
    SERIALS = 2


@cython.final
cdef class EditWriter:
    cdef readonly int64_t batches
    cdef ByteVector data
    cdef int64_t slots
    cdef Pair last
    cdef int64_t time_ms, scored, serial, columns

    cpdef int64_t open_slot(self, bytes key, int64_t first_index) except *
    cdef add(self, int64_t slot, Pair* pair)
    cdef correct(self, int64_t slot, int64_t index, bint positive, int64_t time_ms)
    cdef void _end(self, unsigned char* out) noexcept


@cython.final
cdef class Slot:
    cdef bytes key
    cdef int64_t batch, number

    cdef int64_t of(self, EditWriter writer, int64_t next_index) except *


@cython.final
cdef class Edits:
    cdef readonly list keys, first_indexes
    cdef readonly Py_ssize_t count
    cdef list windows
    cdef ByteVector rows

    cdef Edit* at(self, Py_ssize_t number) noexcept
