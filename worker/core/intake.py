# cython: auto_pickle=False, boundscheck=False, wraparound=False
"""The two passes that a worker makes over decoded records before the join takes them."""

import cython
from cython.cimports.worker.core.record import Record, blank_record

from worker.core.record import (
    CASE_PROBE,
    DEAD_LETTER,
    IGNORED,
    LABEL,
    PREDICTION,
    TRIMMED,
    UNSAMPLED,
)


def trim(
    records: list[Record], first_prediction_ms: cython.longlong, first_label_ms: cython.longlong
) -> int:
    """Make each record from before its side's first time `TRIMMED`. Returns how many were."""
    prediction: cython.int = PREDICTION
    label: cython.int = LABEL
    trimmed: cython.Py_ssize_t = 0
    index: cython.Py_ssize_t
    for index in range(len(records)):
        record: Record = records[index]
        if (record.kind == prediction and record.time_ms < first_prediction_ms) or (
            record.kind == label and record.time_ms < first_label_ms
        ):
            records[index] = blank_record(TRIMMED, record.offset)
            trimmed += 1
    return trimmed


def count_dead_letters(records: list[Record]) -> tuple[int, int]:
    """How many are dead letters, and out of how many. Those that are ignored are in neither.

    Both are of `join.sample`'s share, since an unsampled record may or may not be usable.
    """
    dead_letter: cython.int = DEAD_LETTER
    ignored: cython.int = IGNORED
    unsampled: cython.int = UNSAMPLED
    case_probe: cython.int = CASE_PROBE
    dead: cython.Py_ssize_t = 0
    read: cython.Py_ssize_t = 0
    record: Record
    for record in records:
        is_outside: cython.bint = record.kind == dead_letter and not record.weight
        if is_outside or record.kind == unsampled or record.probe == case_probe:
            continue
        dead += record.kind == dead_letter
        read += record.kind != ignored
    return dead, read
