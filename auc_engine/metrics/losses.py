# cython: auto_pickle=False, cdivision=True
"""The metrics that are sums over probabilities. A change and a read each cost O(1)."""

from collections.abc import Sequence
from sys import float_info
from typing import Any, Final, NamedTuple

import cython
from cython.cimports.auc_engine.metrics.sums import add_term, total_of
from cython.cimports.libc.math import log, log1p

LEAST_PROBABILITY: Final = float_info.epsilon  # where scikit-learn clips them too
SUM_TOLERANCE: Final = 0.02  # of the classes' probabilities from 1, on average

_LEAST = cython.declare(cython.double, LEAST_PROBABILITY)


class Losses:
    """The sums of a window's pairs. Each metric is None while any score is `outside` 0 to 1."""

    def __init__(self) -> None:
        self.weights: Any
        self.surprise: Any
        self.scores: Any
        self.squares: Any
        self.outside = 0

    def change(
        self, score: cython.double, positive: cython.bint, weight: cython.double, step: cython.int
    ) -> None:
        """`step` is 1 for a pair that enters, and -1 for one that leaves."""
        if not 0 <= score <= 1:
            self.outside += step * (weight > 0)
            return
        given: cython.double = min(max(score if positive else 1 - score, _LEAST), 1 - _LEAST)
        miss: cython.double = score - positive
        add_term(cython.address(self.weights[positive]), weight, step)
        add_term(cython.address(self.surprise[positive]), -weight * log(given), step)
        add_term(cython.address(self.scores), weight * score, step)
        add_term(cython.address(self.squares), weight * miss * miss, step)

    @property
    def log_loss(self) -> float | None:
        return _ratio(self._surprise(), self._weight())

    @property
    def brier(self) -> float | None:
        return _ratio(total_of(cython.address(self.squares)), self._weight())

    @property
    def calibration(self) -> float | None:
        positives: cython.double = 0 if self.outside else total_of(cython.address(self.weights[1]))
        return _ratio(total_of(cython.address(self.scores)), positives)

    @property
    def normalized_entropy(self) -> float | None:
        negatives: cython.double = total_of(cython.address(self.weights[0]))
        positives: cython.double = total_of(cython.address(self.weights[1]))
        entropy: cython.double = _entropy(negatives, positives) + _entropy(positives, negatives)
        return None if self.outside else _ratio(self._surprise(), entropy)

    def _weight(self) -> cython.double:
        weight: cython.double = total_of(cython.address(self.weights[0]))
        weight += total_of(cython.address(self.weights[1]))
        return 0 if self.outside else weight

    def _surprise(self) -> cython.double:
        surprise: cython.double = total_of(cython.address(self.surprise[0]))
        surprise += total_of(cython.address(self.surprise[1]))
        return surprise


class JointLosses(NamedTuple):
    """The same metrics of several classes. They are None unless the scores are probabilities."""

    log_loss: float | None = None
    brier: float | None = None
    normalized_entropy: float | None = None


def joint_losses(classes: Sequence[Losses]) -> JointLosses:
    """From each class's against the rest."""
    scores = surprise = squares = 0.0
    weights = []
    own: Losses
    for own in classes:
        if own.outside:
            return JointLosses()
        scores += total_of(cython.address(own.scores))
        surprise += total_of(cython.address(own.surprise[1]))
        squares += total_of(cython.address(own.squares))
        weights.append(total_of(cython.address(own.weights[1])))
    whole = sum(weights)
    if not whole or abs(scores - whole) > SUM_TOLERANCE * whole:
        return JointLosses()
    entropy = sum([_entropy(weight, whole - weight) for weight in weights])
    squares /= 2 if len(classes) == 2 else 1  # as scikit-learn, so that it is the usual one
    return JointLosses(surprise / whole, squares / whole, _ratio(surprise, entropy))


@cython.cfunc
def _entropy(weight: cython.double, others: cython.double) -> cython.double:
    """The surprise of a class, if its share were always predicted."""
    surprise: cython.double = weight * log1p(others / weight) if weight > 0 else 0
    return surprise


@cython.cfunc
def _ratio(part: cython.double, whole: cython.double) -> float | None:
    return part / whole if whole > 0 else None
