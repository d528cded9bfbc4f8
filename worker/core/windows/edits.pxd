cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t

from worker.core.buffer cimport ByteVector
from worker.core.classes cimport FIRST_CLASS, ClassScores
from worker.core.join.entry cimport Prediction, label_of, scores_of, user_of, width_of


cdef extern from *:
    """
    typedef struct {
        double score, weight;
        int64_t time_ms;
        uint64_t label : 7, width : 7;  /* bit fields keep it to 48 bytes */
        int64_t scored_ms : 50;
        uint32_t user, serial;
        double* scores;
    } Pair;
    """
    ctypedef struct Pair:
        double score  # with classes, the top one
        double weight
        int64_t time_ms  # the stream time at which it entered
        int label
        int width  # how many classes it has scores for, or 0
        int64_t scored_ms  # its prediction's time, or -1 if that is unknown
        uint32_t user  # a digest, or 0 if it has none
        uint32_t serial  # rises within a partition, and wraps; 0 unless causes are looked for
        double* scores  # which are lent: whoever keeps the pair copies them


cdef struct Edit:
    Pair pair  # of a correction, only the time and the label
    int64_t index  # how many pairs entered the window before this one
    int32_t slot
    bint is_correction


cdef struct PlainPair:
    double score, weight
    int64_t time_ms
    int64_t packed  # its label, and from bit 8 its prediction's time
    uint32_t user, serial

ctypedef Pair* PairPtr
ctypedef PlainPair* PlainPairPtr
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
    CLASSES = 4
    OWN_BYTES = 40  # of a pair: all but where its scores are


cdef inline Pair bare_pair(
    double score, double weight, int64_t time_ms, int label, int64_t scored_ms
) noexcept:
    return Pair(score, weight, time_ms, label, 0, scored_ms, 0, 0, NULL)


cdef inline double score_in(Pair* pair, Py_ssize_t column) noexcept:
    return pair.scores[column] if pair.width else pair.score


cdef inline bint is_positive_in(Pair* pair, Py_ssize_t column) noexcept:
    return pair.label == (FIRST_CLASS + column if pair.width else 1)


cdef inline Pair pair_of(Prediction* it, int64_t now_ms) noexcept:
    return Pair(
        it.score, it.weight, now_ms, label_of(it.label), width_of(it), it.time_ms, user_of(it), 0,
        scores_of(it),
    )


@cython.final
cdef class EditWriter:
    cdef readonly int64_t batches
    cdef ByteVector data
    cdef int64_t slots
    cdef Pair last
    cdef ClassScores last_scores
    cdef int64_t time_ms, scored, serial, columns

    cpdef int64_t open_slot(self, bytes key, int64_t first_index) except *
    cdef add(self, int64_t slot, Pair* pair)
    cdef correct(self, int64_t slot, int64_t index, int label, int64_t time_ms)
    cdef unsigned char* _with_columns(self, unsigned char* out, int64_t columns) noexcept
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
    cdef ByteVector rows, scores

    cdef Edit* at(self, Py_ssize_t number) noexcept
