# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""The time of each row of a file, and rows packed with it for a sort.

A row is the consecutive records with one offset. Its time is the latest of its predictions', or
of its labels' if it has none. A row with neither has the time of the row before it.
"""

import marshal
from operator import attrgetter
from typing import Any, Final

import cython
from cython.cimports.libc.stdint import INT64_MAX, int64_t
from cython.cimports.worker.core.record import Record, blank_record

from worker.core import record as kinds

# The rest of a record is its offset, and its dead letter, which its reader has already counted.
PACKED_FIELDS: Final = (
    "kind",
    "time_ms",
    "event_id",
    "score",
    "weight",
    "route",
    "user",
    "is_censored",
    "label",
    "scores",
    "probe",
)

_fields_of: Final = attrgetter(*PACKED_FIELDS)
PREDICTION = cython.declare(cython.int, kinds.PREDICTION)
LABEL = cython.declare(cython.int, kinds.LABEL)
NO_TIME = cython.declare(int64_t, kinds.NO_TIME)


@cython.final
@cython.cclass
class RowTimes:
    """How the times of one reader's rows have run. Give each row to `observe` or to `pack`."""

    oldest_ms = cython.declare(int64_t, visibility="readonly")
    newest_ms = cython.declare(int64_t, visibility="readonly")
    disorder_ms = cython.declare(int64_t, visibility="readonly")  # the most behind an earlier row
    has_risen = cython.declare(cython.bint, visibility="readonly")  # from one row to the next
    _last_ms: int64_t

    def __init__(self) -> None:
        self.oldest_ms = INT64_MAX
        self.newest_ms = self._last_ms = NO_TIME

    def observe(self, records: list[Record]) -> None:
        start: cython.Py_ssize_t = 0
        while start < len(records):
            start = self._take_row(records, start)

    def pack(self, records: list[Record]) -> list[tuple[int, bytes]]:
        """Each row's time and its records."""
        rows: list[Any] = []
        fields = list(map(_fields_of, records))
        start: cython.Py_ssize_t = 0
        while start < len(records):
            end: cython.Py_ssize_t = self._take_row(records, start)
            rows.append((self._last_ms, marshal.dumps(fields[start:end])))
            start = end
        return rows

    @cython.cfunc
    def _take_row(self, records: list[Record], start: cython.Py_ssize_t) -> cython.Py_ssize_t:
        """Returns where the next one starts."""
        first: Record = records[start]
        prediction_ms: int64_t = NO_TIME
        label_ms: int64_t = NO_TIME
        end: cython.Py_ssize_t = start
        while end < len(records):
            record: Record = records[end]
            if record.offset != first.offset:
                break
            if record.kind == PREDICTION:
                prediction_ms = max(prediction_ms, record.time_ms)
            elif record.kind == LABEL:
                label_ms = max(label_ms, record.time_ms)
            end += 1
        time_ms: int64_t = label_ms if prediction_ms == NO_TIME else prediction_ms
        if time_ms != NO_TIME:
            self.has_risen |= NO_TIME < self._last_ms < time_ms
            self.oldest_ms = min(self.oldest_ms, time_ms)
            self.newest_ms = max(self.newest_ms, time_ms)
            self.disorder_ms = max(self.disorder_ms, self.newest_ms - time_ms)
            self._last_ms = time_ms
        return end


def unpack(rows: list[bytes], offset: cython.longlong) -> list[Record]:
    """The records of packed rows, whose offsets now count up from this one."""
    records: list[Record] = []
    names: tuple[str, ...] = PACKED_FIELDS
    fields: tuple[Any, ...]
    index: cython.Py_ssize_t
    for row in rows:
        for fields in marshal.loads(row):
            record: Record = blank_record(0, offset)
            for index in range(len(names)):
                setattr(record, names[index], fields[index])
            records.append(record)
        offset += 1
    return records
