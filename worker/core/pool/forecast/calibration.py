# cython: auto_pickle=False, cdivision=True
"""The AUC to expect of scores that have no labels yet: confidence-based performance estimation.

An isotonic fit to the labelled pairs maps a score to the share of positives. Each new score counts
as that much of a positive and the rest of a negative, and those weights have an AUC.
"""

from typing import Any, NamedTuple

import cython
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.pool.forecast.scores import Run, RunPtr, Scores


class Expectation(NamedTuple):
    auc: float
    variance: float  # from the sampling of the scores alone, times their number


class Calibration:
    """The steps of the fit, by pooling adjacent violators. O(the number of runs)."""

    def __init__(self, labelled: Scores) -> None:
        self.memory, self.size = ByteVector(), 0
        self.steps = cython.cast(RunPtr, self.memory.extend(labelled.size * cython.sizeof(Run)))
        at: cython.Py_ssize_t
        for at in range(labelled.size):
            step: Run = labelled.runs[at]
            while self.size:
                below: Run = self.steps[self.size - 1]
                if below.positive * step.negative < step.positive * below.negative:
                    break
                step = Run(
                    below.key, below.negative + step.negative, below.positive + step.positive
                )
                self.size -= 1
            self.steps[self.size] = step
            self.size += 1

    def of_its_own(self) -> Any:
        """For the scores that it was fitted to. A forecast of like scores comes out like this."""
        return _expect(self.steps, self.size)

    def of(self, scores: Scores) -> Any:
        """None if it expects only one class. Order within a step of the fit does not matter."""
        memory: ByteVector = ByteVector()
        expected = cython.cast(RunPtr, memory.extend(self.size * cython.sizeof(Run)))
        at: cython.Py_ssize_t = 0
        number: cython.Py_ssize_t
        for number in range(self.size):
            step: RunPtr = self.steps + number
            is_last: cython.bint = number + 1 == self.size
            weight: cython.double = 0
            while at < scores.size and (is_last or scores.runs[at].key < step[1].key):
                weight += scores.runs[at].negative + scores.runs[at].positive
                at += 1
            weight /= step.negative + step.positive
            expected[number] = Run(step.key, weight * step.negative, weight * step.positive)
        return _expect(expected, self.size)


def _expect(steps: RunPtr, size: cython.Py_ssize_t) -> object:
    """An `Expectation`, if both classes have weight."""
    negatives: cython.double = 0
    positives: cython.double = 0
    wins: cython.double = 0
    at: cython.Py_ssize_t
    for at in range(size):
        wins += steps[at].positive * (negatives + steps[at].negative / 2)
        negatives += steps[at].negative
        positives += steps[at].positive
    if not (positives > 0 and negatives > 0):
        return None
    auc: cython.double = min(1.0, wins / positives / negatives)
    below: cython.double = 0  # the share of the negatives
    above: cython.double = 1  # and of the positives
    variance: cython.double = 0
    for at in range(size):
        negative: cython.double = steps[at].negative / negatives
        positive: cython.double = steps[at].positive / positives
        influence: cython.double = positive * (below + negative / 2 - auc)
        influence += negative * (above - positive / 2 - auc)
        if influence:
            variance += influence * (influence / (steps[at].negative + steps[at].positive))
        below, above = below + negative, above - positive
    return Expectation(auc, variance * (positives + negatives))
