# cython: auto_pickle=False
"""Reads and checks what callers pass, all of it before a window changes."""

from hashlib import blake2b
from operator import index
from typing import Any, Final

import cython
import numpy as np
from cython.cimports.auc_engine.memory import WordPtr
from cython.cimports.cpython.memoryview import PyMemoryView_GET_BUFFER
from cython.cimports.libc.math import isfinite
from cython.cimports.libc.stdint import uint64_t
from numpy.typing import ArrayLike, NDArray

MAX_SIZE: Final = 2**31 - 1

_NOT_REAL: Final = (str, bytes, complex, np.complexfloating, np.datetime64, np.timedelta64)
_ZERO = cython.declare(object, 0)
_ONE = cython.declare(object, 1)


def read_size(value: Any) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"size must be an integer, not {type(value).__name__}")
    if not 1 <= index(value) <= MAX_SIZE:
        raise ValueError(f"size must be from 1 to {MAX_SIZE:,}, not {value}")
    return index(value)


def read_setting(value: Any, name: str, *, zero: bool = False) -> float:
    number = read_number(value, name)
    if not (isfinite(number) and (number > 0 or (zero and number == 0))):
        raise ValueError(f"{name} must be finite and {'at least' if zero else 'over'} 0: {value}")
    return number


def read_number(value: Any, name: str) -> cython.double:
    number: cython.double
    if type(value) is float:
        number = value
        return number
    try:
        if isinstance(value, float | int) or not isinstance(value, _NOT_REAL):
            number = value
            return number
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None
    except TypeError:
        pass
    raise TypeError(f"{name} must be a real number, not {type(value).__name__}")


def read_label(value: Any) -> cython.int:
    # No branch depends on the class here, since the processor could not predict it.
    positive: cython.int = (value is _ONE) | (value is True)
    if positive | (value is _ZERO) | (value is False):
        return positive
    return _check_label(read_number(value, "a label")) > 0


def read_score(value: Any) -> cython.double:
    return _check_score(read_number(value, "a score"))


def read_weight(value: Any) -> cython.double:
    return _check_weight(read_number(value, "a weight"))


def read_user(value: Any) -> uint64_t:
    """64 bits that stand for a whole number or a text, the same in every release. 0 for None."""
    if value is None:
        return 0
    if isinstance(value, str):
        value = value.encode(errors="surrogatepass")
    elif not isinstance(value, bytes):
        if not hasattr(value, "__index__"):
            raise TypeError(f"a user must be text or a whole number, not {type(value).__name__}")
        if abs(number := index(value)) < 2**63:
            return number + 2**63
        value = b"%d" % number
    return int.from_bytes(blake2b(value, digest_size=8).digest()) or 1


def read_time(value: Any, clock: cython.double) -> cython.double:
    if value is None:
        raise ValueError("a window with a duration or a half-life needs the time of each pair")
    return _check_time(read_number(value, "a time"), clock)


@cython.cfunc
def _check_label(label: cython.double) -> cython.double:
    if not (label == 1) | (label == 0) | (label == -1):
        raise ValueError(f"a label must be 1 or True, or else 0, -1 or False, not {label:g}")
    return label


@cython.cfunc
def _check_score(score: cython.double) -> cython.double:
    if not isfinite(score):
        raise ValueError(f"a score must be finite, not {score}")
    return score


@cython.cfunc
def _check_weight(weight: cython.double) -> cython.double:
    if not (1e-12 <= weight <= 1e12 or weight == 0):
        raise ValueError(f"a weight must be 0, or from 1e-12 to 1e12, not {weight}")
    return weight


@cython.cfunc
def _check_time(time: cython.double, clock: cython.double) -> cython.double:
    if not isfinite(time):
        raise ValueError(f"a time must be finite, not {time}")
    if time < clock:
        raise ValueError(f"times must not fall, but {time} follows {clock}")
    return time


@cython.cclass
class Batch:
    """Checked columns of doubles. `weights`, `times` and `users` are null if there are none.

    `clock` is the window's latest time, or None if it has no use for times.
    """

    def __init__(
        self,
        labels: ArrayLike,
        scores: ArrayLike,
        weights: ArrayLike | None,
        times: ArrayLike | None,
        clock: float | None,
        users: Any = None,
    ) -> None:
        self.views: list[memoryview] = []
        self.labels = self._column(labels, "labels")
        self.scores = self._column(scores, "scores")
        self.weights = cython.NULL if weights is None else self._column(weights, "weights")
        self.times, self.users = cython.NULL, cython.NULL
        if users is not None:
            listed = users.tolist() if hasattr(users, "tolist") else users
            self.views.append(np.fromiter(map(read_user, listed), np.uint64).data)
            if len(self.views[-1]) != self.size:
                raise ValueError(f"there are {self.size} labels but {len(self.views[-1])} users")
            self.users = cython.cast(WordPtr, PyMemoryView_GET_BUFFER(self.views[-1]).buf)
        latest: cython.double = 0
        if clock is not None and self.size:
            if times is None:
                read_time(None, clock)
            self.times, latest = self._column(times, "times"), clock
        row: cython.Py_ssize_t = 0
        try:
            for row in range(self.size):
                _check_label(self.labels[row])
                _check_score(self.scores[row])
                if self.weights:
                    _check_weight(self.weights[row])
                if self.times:
                    latest = _check_time(self.times[row], latest)
        except ValueError as error:
            raise ValueError(f"row {row}: {error}") from None

    def _column(self, values: Any, name: str) -> cython.p_double:
        view = _as_doubles(values, name).data
        if not self.views:
            self.size = len(view)
        elif len(view) != self.size:
            raise ValueError(f"there are {self.size} labels but {len(view)} {name}")
        self.views.append(view)
        return cython.cast(cython.p_double, PyMemoryView_GET_BUFFER(view).buf)


def read_columns(labels: Any, scores: Any) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Whether each pair is positive, and its score."""
    batch: Batch = Batch(labels, scores, None, None, None)
    return np.asarray(batch.views[0]) > 0, np.asarray(batch.views[1])


def _as_doubles(values: Any, name: str) -> NDArray[np.float64]:
    if type(values) is not np.ndarray and hasattr(values, "recordmask") and values.mask.any():
        raise ValueError(f"some {name} are masked")
    array = np.asarray(values)
    if array.ndim == 0:
        raise TypeError(f"{name} must be a list, an array or a column, not {type(values).__name__}")
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise ValueError(f"{name} must be one column, but have the shape {array.shape}")
    if array.dtype.kind == "O":
        return np.array([read_number(value, f"each of the {name}") for value in array.flat], float)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not {array.dtype}")
    return array.astype(np.float64, order="C").ravel()
