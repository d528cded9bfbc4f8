# cython: cdivision=True
"""An entry of the join table: one ID's latest label, and its prediction from each model.

`entry.pxd` has its layout in memory, and `codec.py` as it is stored. Nothing is deleted when it
expires. Whether a half is alive follows from its time and the clocks, so an old copy of an entry
can never bring one back.
"""

import sys

import cython
from cython.cimports.libc.stdint import int64_t
from cython.cimports.libc.string import memcmp, memmove
from cython.cimports.worker.core.buffer import BytePtr, ConstBytePtr
from cython.cimports.worker.core.join.entry import (
    SEPARATOR,
    UNLABELLED,
    EntryPtr,
    PredictionPtr,
    end_of,
    first_prediction,
    next_prediction,
    route_of,
)

if sys.byteorder != "little":
    raise ImportError("auc-worker's stored state needs a little-endian processor")


def remove_prediction(entry: EntryPtr, prediction: PredictionPtr) -> None:
    rest = cython.cast(BytePtr, next_prediction(prediction))
    rest_size: cython.Py_ssize_t = cython.cast(BytePtr, end_of(entry)) - rest
    entry.size -= prediction.size
    memmove(prediction, rest, rest_size)


def forget_expired(
    entry: EntryPtr, prediction_cutoff_ms: int64_t, label_cutoff_ms: int64_t
) -> None:
    """Drop the halves that are older than their side's cutoff.

    An expired prediction stays while its label lives, so that a correction can find their pair.
    """
    if entry.label_ms < label_cutoff_ms:
        entry.label = UNLABELLED
    prediction: PredictionPtr = first_prediction(entry)
    while prediction != end_of(entry):
        paired: cython.bint = prediction.label != UNLABELLED and entry.label != UNLABELLED
        if paired or prediction.time_ms >= prediction_cutoff_ms:
            prediction = next_prediction(prediction)
        else:
            remove_prediction(entry, prediction)


def is_empty(entry: EntryPtr) -> cython.bint:
    empty: cython.bint = entry.label == UNLABELLED and first_prediction(entry) == end_of(entry)
    return empty


def is_of_model(
    prediction: PredictionPtr, route: ConstBytePtr, size: cython.Py_ssize_t
) -> cython.bint:
    """Whether the prediction's route starts with the same model as this one."""
    own: BytePtr = route_of(prediction)
    model_size: cython.Py_ssize_t = _model_size(route, size)
    same_size: cython.bint = _model_size(own, prediction.route_size) == model_size
    return same_size and memcmp(own, route, model_size) == 0


@cython.cfunc
@cython.exceptval(check=False)
def _model_size(route: ConstBytePtr, size: cython.Py_ssize_t) -> cython.Py_ssize_t:
    index: cython.Py_ssize_t = 0
    while index < size and cython.cast(cython.uchar, route[index]) != SEPARATOR:
        index += 1
    return index


def positions_needed(route: ConstBytePtr, size: cython.Py_ssize_t) -> cython.Py_ssize_t:
    """One for the model's window, and one for each segment's name and value."""
    return 1 + separators_in(route, size) // 2


def separators_in(route: ConstBytePtr, size: cython.Py_ssize_t) -> cython.Py_ssize_t:
    """A sound route has two for each segment."""
    separators: cython.Py_ssize_t = 0
    index: cython.Py_ssize_t
    for index in range(size):
        separators += cython.cast(cython.uchar, route[index]) == SEPARATOR
    return separators
