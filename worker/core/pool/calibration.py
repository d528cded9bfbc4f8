# cython: auto_pickle=False, boundscheck=False, wraparound=False, cdivision=True
"""The AUC to expect of scores that have no labels yet: confidence-based performance estimation.

An isotonic fit to the labelled pairs maps a score to the share of positives. Each new score counts
as that much of a positive and the rest of a negative, and those weights have an AUC.
"""

from typing import Any, NamedTuple

import cython
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Scores(NamedTuple):
    """Distinct scores, or short runs of them, in rising order, with each class's weight."""

    keys: Array  # which sort as the scores do
    negatives: Array
    positives: Array


class Expectation(NamedTuple):
    auc: float
    variance: float  # from the sampling of the scores alone, times their number


class Calibration:
    """Both classes must have weight."""

    def __init__(self, labelled: Scores) -> None:
        weights = labelled.negatives + labelled.positives
        starts = _pool_adjacent_violators(labelled.positives, weights)
        self._edges = labelled.keys[starts[1:]]
        self._weights = np.add.reduceat(weights, starts)
        self._shares = np.add.reduceat(labelled.positives, starts) / self._weights

    def of_its_own(self) -> Expectation | None:
        """For the scores that it was fitted to. A forecast of like scores comes out like this."""
        return self._expect(self._weights)

    def of(self, scores: Scores) -> Expectation | None:
        """None if it expects only one class. Order within a step of the fit does not matter."""
        steps = np.searchsorted(scores.keys, self._edges)
        up_to = np.concatenate([[0], np.cumsum(scores.negatives + scores.positives)])
        return self._expect(np.diff(up_to[[0, *steps.tolist(), len(scores.keys)]]))

    def _expect(self, weights: Array) -> Expectation | None:
        shares, total = self._shares, weights.sum()
        positive, negative = (weights * shares).sum(), (weights * (1 - shares)).sum()
        if not (positive > 0 and negative > 0):
            return None
        positives, negatives = weights * shares / positive, weights * (1 - shares) / negative
        beats = np.cumsum(negatives) - negatives / 2
        beaten_by = 1 - np.cumsum(positives) + positives / 2
        auc = min(1.0, max(0.0, float(positives @ beats)))
        influence = shares * (beats - auc) / positive + (1 - shares) * (beaten_by - auc) / negative
        return Expectation(auc, float(weights @ influence**2 * total))


def score_shift(one: Scores, other: Scores) -> float:
    """The Kolmogorov-Smirnov distance between their scores, by weight."""
    columns = []
    for keys, negatives, positives in one, other:
        weights = negatives + positives
        columns += [keys.tobytes(), (weights / weights.sum()).tobytes()]
    return _largest_gap(*columns)


def _largest_gap(one: bytes, one_shares: bytes, other: bytes, other_shares: bytes) -> float:
    left = cython.cast(cython.p_ulonglong, cython.cast(cython.p_char, one))
    right = cython.cast(cython.p_ulonglong, cython.cast(cython.p_char, other))
    left_shares = cython.cast(cython.p_double, cython.cast(cython.p_char, one_shares))
    right_shares = cython.cast(cython.p_double, cython.cast(cython.p_char, other_shares))
    i: cython.Py_ssize_t = 0
    j: cython.Py_ssize_t = 0
    gap: cython.double = 0
    largest: cython.double = 0
    while 8 * i < len(one) and 8 * j < len(other):
        takes_left: cython.bint = left[i] <= right[j]
        takes_right: cython.bint = right[j] <= left[i]
        gap += takes_left * left_shares[i] - takes_right * right_shares[j]
        largest = max(largest, abs(gap))
        i += takes_left
        j += takes_right
    return min(1.0, largest)


def _pool_adjacent_violators(positives: Any, weights: Any) -> Array:
    """The index at which each step of the isotonic fit starts. O(their number)."""
    starts = bytearray(8 * len(weights))
    start = cython.cast(cython.p_longlong, cython.cast(cython.p_char, starts))
    # These two become the sums of the steps, in place.
    hit_bytes, total_bytes = bytearray(positives.tobytes()), bytearray(weights.tobytes())
    hits = cython.cast(cython.p_double, cython.cast(cython.p_char, hit_bytes))
    totals = cython.cast(cython.p_double, cython.cast(cython.p_char, total_bytes))
    top: cython.Py_ssize_t = 0
    at: cython.Py_ssize_t
    for at in range(1, len(weights)):
        top += 1
        start[top], hits[top], totals[top] = at, hits[at], totals[at]
        while top and hits[top - 1] * totals[top] >= hits[top] * totals[top - 1]:
            top -= 1
            hits[top] += hits[top + 1]
            totals[top] += totals[top + 1]
    return np.frombuffer(starts, np.int64, top + 1)
