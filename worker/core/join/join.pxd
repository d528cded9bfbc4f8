cimport cython
from libc.stdint cimport int64_t

from worker.core.classes cimport MAX_CLASSES
from worker.core.join.clocks cimport Clocks
from worker.core.join.entry cimport Entry, Prediction
from worker.core.record cimport Record
from worker.core.join.table cimport Request, Table
from worker.core.join.timeline cimport Timeline
from worker.core.windows.predictions cimport PredictionSender
from worker.core.windows.rivals cimport ComparisonSender
from worker.core.windows.windows cimport Windows


cdef enum:
    MAX_MODELS_PER_ID = 64
    HEARTBEAT_RECORDS = 2000
    DELAY_BUCKETS = 64
    CACHED_RECORDS = 1024  # whose entries fit in a processor's second cache
    SETTLED_IN_A_MESSAGE = 40_000  # rows; any more are settled after it, in steps
    BYTES_A_RECORD = 48  # about what a commit writes for one, and for a pair in a window
    BYTES_A_PAIR = 16
    USER_MARK = 0xFE  # with which no route starts
    SCORES_MARK = 0xFC  # likewise


ctypedef unsigned char PayloadHead[32 + 8 * MAX_CLASSES]

cdef struct Counts:
    int64_t joined
    int64_t pending_predictions
    int64_t pending_labels
    int64_t expired_predictions
    int64_t expired_labels
    int64_t duplicates
    int64_t corrections
    int64_t late_corrections
    int64_t ignored
    int64_t dead_letters


# A closer look at some of those.
cdef struct Coverage:
    int64_t joined_positives
    int64_t joined_negatives
    int64_t lost_positives
    int64_t lost_negatives
    int64_t backfilled
    int64_t unsampled
    int64_t trimmed
    int64_t censored


@cython.final
cdef class Join:
    cdef public Counts counts
    cdef public Coverage coverage
    cdef public int64_t taken
    cdef public int64_t other_bytes  # the part of `load` that is not for pairs
    cdef public bint takes_rows
    cdef public int64_t settles_until_ms  # a file's labels may end too soon for later predictions
    cdef readonly int64_t unsettled  # how many of those have expired, and entered no window
    cdef public int64_t spellings_until_ms, capitals_until_ms  # see spellings.py
    cdef readonly int64_t case_probes_taken  # since the restore
    cdef public int64_t heartbeat_gap_ms
    cdef readonly int64_t[DELAY_BUCKETS] label_delays
    cdef readonly double label_delay_sum_ms
    cdef readonly Clocks clocks
    cdef readonly Table table
    cdef readonly Timeline predictions, labels

    cdef public PredictionSender sender
    cdef public ComparisonSender comparisons
    cdef Windows windows
    cdef object listener
    cdef int64_t full_at
    cdef int64_t settled  # in this message
    cdef int64_t heartbeat_due_ms, max_delay_ms, grace_ms
    cdef Py_ssize_t width
    cdef bint has_other_spellings  # in the table, of the records last prefetched
    cdef bint settles, timeout_is_negative

    cpdef int64_t load(self) noexcept
    cdef Py_ssize_t take_batch(self, list[Record] records, Record previous) except *
    cdef check_classes(self, Record record)
    cdef bint catch_up(self) except *
    cdef Request ask(self, list[Record] records)
    cdef receive(self, Request request)
    cdef bint may_hold(self, int64_t until_ms) noexcept
    cdef expire(self)
    cdef _settle_page(self)
    cdef Entry* open(self, Record record) except *
    cdef bint holds_prediction(self, Record record) except *
    cdef take_censored(self, Record record)
    cdef take_prediction(self, Record record)
    cdef take_label(self, Record record)
    cdef bint can_pair(self, Entry* entry, Prediction* prediction) noexcept
    cdef retire_label_row(self, Entry* entry)
    cdef pair(self, Entry* entry, Prediction* prediction, Record second_half)
    cdef compare(self, Entry* entry, Prediction* prediction, bint corrects)
    cdef bint correct(self, Entry* entry, Prediction* prediction) except *
