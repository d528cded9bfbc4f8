"""A window that sorts its pairs when it is read."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from auc_engine.summary import Summary


class SlidingAUC:
    def __init__(
        self,
        size: int | None = None,
        *,
        epsilon: float | None = None,
        flipped: bool = False,
        duration: float | None = None,
        half_life: float | None = None,
    ) -> None:
        self.size, self.epsilon, self.flipped = size, epsilon, flipped
        self.duration, self.half_life = duration, half_life
        self.pairs_seen = 0
        self._pairs: deque[tuple[Any, ...]] = deque(maxlen=size)
        self._summary: Summary | None = None

    def __len__(self) -> int:
        return len(self._pairs)

    def update(
        self, label: float, score: float, weight: float = 1.0, time: float | None = None
    ) -> None:
        self.update_many([label], [score], [weight], None if time is None else [time])

    def update_many(
        self,
        labels: ArrayLike,
        scores: ArrayLike,
        weights: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> None:
        given = (labels, scores, 1 if weights is None else weights, 0 if times is None else times)
        columns = [column.tolist() for column in np.broadcast_arrays(*given)]
        self._pairs.extend(zip(*columns, strict=True))
        self.pairs_seen += len(columns[0])
        self._summary = None
        if columns[0]:
            self.advance(columns[3][-1])

    def advance(self, time: float) -> None:
        reach = min(self.duration or np.inf, 40 * (self.half_life or np.inf))
        while self._pairs and time - self._pairs[0][3] > reach:
            self._pairs.popleft()
            self._summary = None

    def relabel(self, position: int, label: float) -> None:
        if not 0 < self.pairs_seen - position <= len(self):
            raise ValueError("that pair is not in the window")
        index = position - self.pairs_seen
        self._pairs[index] = (label, *self._pairs[index][1:])
        self._summary = None

    def summary(self) -> Summary:
        if self._summary is None:
            label, score, weight, time = np.array(self._pairs, float).reshape(-1, 4).T
            if self.half_life and len(time):
                weight = weight * np.exp2((time - time[-1]) / self.half_life)
            yes = label > 0
            self._summary = Summary(
                np.column_stack([score, weight * ~yes, weight * yes, ~yes, yes])
            )
        return self._summary

    @property
    def positives(self) -> int:
        return self.summary().positives

    @property
    def negatives(self) -> int:
        return self.summary().negatives

    @property
    def auc(self) -> float | None:
        return self.summary().auc

    @property
    def bounds(self) -> tuple[float, float] | None:
        return self.summary().bounds

    @property
    def variance(self) -> float | None:
        return self.summary().variance

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float] | None:
        return self.summary().confidence_interval(level)

    def roc_curve(self) -> tuple[NDArray[np.float64], ...] | None:
        if self.auc is None:
            return None
        scores, negatives, positives = self.summary().rows[::-1].T[:3]
        rates = [np.r_[0, each.cumsum()] / each.sum() for each in (negatives, positives)]
        return rates[0], rates[1], np.r_[np.inf, scores]


def rolling_auc(
    labels: ArrayLike, scores: ArrayLike, size: int, epsilon: float | None = None
) -> NDArray[np.float64]:
    window = SlidingAUC(size, epsilon=epsilon)
    values = []
    for label, score in zip(np.asarray(labels), np.asarray(scores), strict=True):
        window.update(label, score)
        values.append(window.auc)
    return np.array(values, float)
