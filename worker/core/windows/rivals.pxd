cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t

from worker.core.join.entry cimport Entry, Prediction
from worker.core.windows.edits cimport Pair, Slot
from worker.core.windows.windows cimport Windows


# The low bits of a pair's serial number, on its way to a comparison. The rest are from its ID.
cdef enum:
    CHAMPION = 1
    CHALLENGER = 2
    BOTH = 3  # it has the challenger's score, and follows a pair of neither that has the champion's
    CORRECTED = 4
    ROLE_BITS = 3

    NOTE_MARK = 0xFD  # with which no route starts


# What one comparison needs besides a prediction's own pair. One that is to settle keeps these,
# each followed by any scores of the rival's classes.
cdef packed struct Note:
    uint8_t mark
    uint32_t entrant, serial, user
    double weight, rival_score


ctypedef Note* NotePtr


@cython.final
cdef class Entrant:
    cdef bytes model, rival
    cdef uint32_t role, digest
    cdef Slot slot

    cdef Prediction* rival_in(self, Entry* entry) noexcept
    cdef Note note(self, Entry* entry, Prediction* own, Prediction* rival) noexcept


@cython.final
cdef class ComparisonSender:
    cdef list entrants
    cdef Windows windows

    cdef int send(self, Entry* entry, Prediction* prediction, int64_t now_ms, bint corrects) except -1
    cdef bytes notes(self, Entry* entry, Prediction* prediction)
    cdef int send_noted(self, Note* note, Pair pair) except -1
    cdef int _write(self, Entrant entrant, Pair pair, Note* note, double* rival_scores) except -1
