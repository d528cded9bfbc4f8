cimport cython
from libc.stdint cimport int64_t

from worker.core.pool.shard.window cimport PooledWindow
from worker.core.windows.edits cimport Edit, Edits, Pair


cdef enum:
    # A correction can move the AUC by 1 / (the pairs in the rarer class), so few make a look due.
    LOOKS_PER_RARER_CLASS = 100


@cython.final
cdef class Shard:
    cdef readonly dict by_name
    cdef readonly int64_t now_ms
    cdef public object on_reading
    cdef public list missed
    cdef public dict skewed
    cdef public bint has_all_predictions
    cdef public int64_t left_out
    cdef readonly object last_left_out

    cdef object settings
    cdef list metrics
    cdef int64_t every
    cdef bint is_union
    cdef bint is_forecast_on
    cdef int64_t opened
    cdef int64_t forecasts
    cdef int64_t busy_ms
    cdef int64_t last_busy_ms
    cdef int64_t sweep_due_ms

    cdef take(self, int64_t partition, Edits edits, Py_ssize_t number)
    cdef _take_prediction(self, PooledWindow window, int64_t partition, Edit* edit)
    cdef bint _makes_forecasts(self) noexcept
    cdef _watch_for_fall(self, PooledWindow window, Pair* pair)
    cdef PooledWindow _window(self, bytes key)
