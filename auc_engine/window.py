# cython: auto_pickle=False, binding=False, embedsignature=True, embedsignature.format=clinic
"""The public window. Without `binding`, the interpreter calls its methods by a faster path."""

from operator import index
from typing import Any, Final

import cython
import numpy as np
from cython.cimports.auc_engine.arguments import (
    Batch,
    read_label,
    read_score,
    read_time,
    read_user,
    read_weight,
)
from cython.cimports.auc_engine.pairs import Pairs
from cython.cimports.auc_engine.tree.moments import delong_variance, moments_of
from cython.cimports.auc_engine.tree.node import Weight
from cython.cimports.auc_engine.tree.precision import average_precision_of, rates_of
from cython.cimports.libc.math import isnan
from numpy.typing import ArrayLike, NDArray

from auc_engine.arguments import MAX_SIZE, read_setting, read_size
from auc_engine.interval import normal_interval, supports_interval
from auc_engine.metrics.curve import Curve, read_rate
from auc_engine.paper.incremental import Incremental
from auc_engine.pooling.part import summarise
from auc_engine.pooling.summary import Summary
from auc_engine.rates import Rates

_PICKLE_VERSIONS: Final = 1, 2  # the second has users
_SETTINGS: Final = ("size", "epsilon", "flipped", "duration", "half_life")


@cython.cclass
class SlidingAUC:
    """The area under the ROC curve of the latest pairs. A larger score means positive.

    It holds the last `size` pairs, or those at most `duration` old, or lets weights halve every
    `half_life`, or any of these together. It is exact unless `epsilon` chooses Tatti's estimator,
    which is within epsilon * auc / 2, or within epsilon * (1 - auc) / 2 if `flipped`.

    >>> window = SlidingAUC(size=4)
    >>> window.update_many([1, 0, 0, 1], [0.4, 0.9, 0.4, 0.95])
    >>> window.auc
    0.625
    """

    size = cython.declare(object, visibility="readonly")
    epsilon = cython.declare(object, visibility="readonly")
    flipped = cython.declare(cython.bint, visibility="readonly")
    duration = cython.declare(object, visibility="readonly")
    half_life = cython.declare(object, visibility="readonly")
    _pairs = cython.declare(Pairs, visibility="public")

    def __cinit__(self) -> None:
        self._pairs = Pairs(1)  # so that a subclass which skips __init__ cannot crash

    def __init__(
        self,
        size: Any = None,
        *,
        epsilon: Any = None,
        flipped: Any = False,
        duration: Any = None,
        half_life: Any = None,
    ) -> None:
        if size is None and duration is None and half_life is None:
            raise ValueError("a window needs a size, a duration or a half-life")
        self.size = None if size is None else read_size(size)
        self.epsilon = None if epsilon is None else read_setting(epsilon, "epsilon", zero=True)
        self.flipped = flipped
        self.duration = None if duration is None else read_setting(duration, "duration")
        self.half_life = None if half_life is None else read_setting(half_life, "half_life")
        self._pairs = Pairs(
            self.size or MAX_SIZE,
            self.epsilon or 0,
            self.flipped,
            self.duration or 0,
            self.half_life or 0,
        )

    def update(
        self, label: Any, score: Any, weight: Any = None, time: Any = None, user: Any = None
    ) -> None:
        """Add a pair, and drop those that it pushes out. O(log k), or O((log k) / epsilon)."""
        positive: cython.bint = read_label(label)
        number: cython.double = read_score(score)
        amount: cython.double = 1 if weight is None else read_weight(weight)
        now: cython.double = read_time(time, self._pairs.clock) if self._pairs.ring.timed else 0
        self._pairs.push(positive, number, amount, now, 0 if user is None else read_user(user))

    def update_many(
        self,
        labels: ArrayLike,
        scores: ArrayLike,
        weights: ArrayLike | None = None,
        times: ArrayLike | None = None,
        users: ArrayLike | None = None,
    ) -> None:
        """`update` for each row. If any row is bad, none is added."""
        clock = self._pairs.clock if self._pairs.ring.timed else None
        self._pairs.push_batch(Batch(labels, scores, weights, times, clock, users), cython.NULL)

    def advance(self, time: Any) -> None:
        """Move the clock with no new pair, and drop the pairs that are then too old."""
        if self._pairs.ring.timed:
            self._pairs.advance(read_time(time, self._pairs.clock))

    def relabel(self, position: Any, label: Any) -> None:
        """Change the label of the pair that came when `pairs_seen` was `position`."""
        positive: cython.bint = read_label(label)
        age = index(position) - (self.pairs_seen - len(self))
        if not 0 <= age < len(self):
            raise ValueError(f"pair {position} is not among the last {len(self)}")
        self._pairs.relabel(age, positive)

    def __len__(self) -> int:
        return cython.cast(cython.Py_ssize_t, self._pairs.ring.size)

    @property
    def pairs_seen(self) -> int:
        """How many pairs have ever entered."""
        return int(self._pairs.seen)

    @property
    def positives(self) -> int:
        """How many positive pairs it holds, whatever their weights."""
        return int(self._pairs.positives)

    @property
    def negatives(self) -> int:
        """How many negative pairs it holds, whatever their weights."""
        return len(self) - self.positives

    @property
    def auc(self) -> float | None:
        """None until both classes have weight. Ties count half."""
        auc: cython.double = self._pairs.auc()
        return None if isnan(auc) else auc

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The exact AUC is certain to lie within these."""
        low, high = self._pairs.settled().bounds()
        return None if isnan(low) else (low, high)

    @property
    def variance(self) -> float | None:
        """DeLong's variance of the exact AUC. None until each class has two effective pairs."""
        variance: cython.double = delong_variance(moments_of(self._pairs.settled().tree))
        return None if isnan(variance) else variance

    def confidence_interval(self, level: Any = 0.95) -> tuple[float, float] | None:
        """DeLong's interval, stretched if need be to hold `auc`. None if the variance is 0."""
        exact: cython.double = self._pairs.settled().exact_auc()
        interval = normal_interval((exact, exact), self.variance, level)
        if interval is None:
            return None
        auc: cython.double = self._pairs.auc()
        return min(interval[0], auc), max(interval[1], auc)

    @property
    def supports_interval(self) -> bool:
        """Whether it has pairs enough for `confidence_interval` to hold as often as it says."""
        exact: cython.double = self._pairs.settled().exact_auc()
        if isnan(exact):
            return False
        sums: Weight = moments_of(self._pairs.settled().tree).weight
        rarer = min([sums.total[it] ** 2 / (sums.squares[it] or 1) for it in (0, 1)])
        return supports_interval(exact, round(rarer))

    @property
    def average_precision(self) -> float | None:
        """As scikit-learn's, and exact whatever `epsilon` is. None with no positive. O(k)."""
        precision: float | None = average_precision_of(self._pairs.settled().tree)
        return precision

    def rates(self, threshold: Any) -> Rates:
        """Those of acting on each score at or above this. They are exact too. O(log k)."""
        rates: Rates = rates_of(self._pairs.settled().tree, read_score(threshold))
        return rates

    @property
    def log_loss(self) -> float | None:
        """As scikit-learn's. This and the next three are None while a score is outside 0 to 1.

        The first read of any takes O(k). After that they add O(1) to an update, and never drift.
        """
        value: float | None = self._pairs.summed().log_loss
        return value

    @property
    def brier(self) -> float | None:
        """The mean squared difference between a score and its label."""
        value: float | None = self._pairs.summed().brier
        return value

    @property
    def calibration(self) -> float | None:
        """The sum of the scores over the number of positives. None with no positive."""
        value: float | None = self._pairs.summed().calibration
        return value

    @property
    def normalized_entropy(self) -> float | None:
        """The log loss, over that of always predicting the window's share of positives."""
        value: float | None = self._pairs.summed().normalized_entropy
        return value

    @property
    def ks(self) -> float | None:
        """The Kolmogorov-Smirnov distance between the two classes' scores. O(k)."""
        value: float | None = (curve := self._curve()) and curve.ks()
        return value

    @property
    def h_measure(self) -> float | None:
        """Hand's, with costs from Beta(2, 1 + negatives / positives). O(k)."""
        value: float | None = (curve := self._curve()) and curve.h_measure()
        return value

    def partial_auc(self, max_fpr: Any = 0.01) -> float | None:
        """The area up to this false positive rate, with McClish's correction. O(k)."""
        rate = read_rate(max_fpr)
        value: float | None = (curve := self._curve()) and curve.partial_auc(rate)
        return value

    def recall_at_fpr(self, max_fpr: Any = 0.01) -> float | None:
        """The greatest recall at no more than this false positive rate. O(k)."""
        rate = read_rate(max_fpr)
        value: float | None = (curve := self._curve()) and curve.recall_at_fpr(rate)
        return value

    @property
    def user_auc(self) -> float | None:
        """The mean AUC of the users that have both classes, each counted by its weight. O(1).

        A pair's user is text or a whole number. One that has none is left out.
        """
        value: float | None = self._pairs.users and self._pairs.users.user_auc
        return value

    @property
    def mean_user_auc(self) -> float | None:
        """The same, with each user counted once."""
        value: float | None = self._pairs.users and self._pairs.users.mean_user_auc
        return value

    def _curve(self) -> Any:
        return None if self.auc is None else Curve(self._pairs.settled().tree)

    def roc_curve(self) -> tuple[NDArray[np.float64], ...] | None:
        """False and true positive rates, and falling thresholds. Their area is `auc`."""
        if self.auc is None:
            return None
        curve: tuple[NDArray[np.float64], ...] = self._pairs.settled().groups().roc_curve()
        return curve

    def summary(self, max_width: Any = 0.002) -> Summary:
        """A digest whose merges have `bounds` at most `max_width` apart. O((log k) / max_width)."""
        return Summary([summarise(self._pairs, read_setting(max_width, "max_width", zero=True))])

    def __repr__(self) -> str:
        settings = [f"{name}={getattr(self, name)}" for name in _SETTINGS if getattr(self, name)]
        return f"<SlidingAUC({', '.join(settings)}) of {len(self)} pairs, auc={self.auc}>"

    def __reduce__(self) -> tuple[Any, ...]:
        estimator: Any = self._pairs.estimator
        state = {
            "version": _PICKLE_VERSIONS[0],
            "settings": {name: getattr(self, name) for name in _SETTINGS},
            "columns": self._pairs.ring.columns().astype("<f8", copy=False).tobytes(),
            "pairs_seen": self.pairs_seen,
            "clock": self._pairs.clock,
            "weighted": self._pairs.ring.weighted,
            "heads": estimator.compressed.heads() if isinstance(estimator, Incremental) else None,
        }
        if users := self._pairs.user_keys():
            state |= {"version": _PICKLE_VERSIONS[1], "users": np.array(users, "<u8").tobytes()}
        return type(self), (1,), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] not in _PICKLE_VERSIONS:
            raise ValueError(f"cannot read a window saved in format {state['version']}")
        SlidingAUC.__init__(self, **state["settings"])
        if state["weighted"]:
            self._pairs.keep_weights()
        labels, scores, weights, times = np.frombuffer(state["columns"], "<f8").reshape(4, -1)
        keys = np.frombuffer(state.get("users", b""), "<u8").tolist()
        users: Any = [key - 2**63 if key else None for key in keys]  # which are read as those keys
        self.update_many(labels, scores, weights, times, users or None)
        if state["clock"] > self._pairs.clock:
            self.advance(state["clock"])
        if not len(self) <= state["pairs_seen"] < 2**62:
            raise ValueError("the saved count does not fit the saved pairs")
        self._pairs.seen = state["pairs_seen"]
        estimator: Any = self._pairs.estimator
        if isinstance(estimator, Incremental):
            estimator.restore(state["heads"])


def rolling_auc(
    labels: ArrayLike,
    scores: ArrayLike,
    size: Any = None,
    epsilon: Any = None,
    *,
    weights: ArrayLike | None = None,
    times: ArrayLike | None = None,
    **settings: Any,
) -> NDArray[np.float64]:
    """The AUC after each row, or NaN where it is undefined. `settings` are SlidingAUC's.

    >>> rolling_auc([1, 0, 0, 1], [0.9, 0.1, 0.2, 0.8], size=2).tolist()
    [nan, 1.0, nan, 1.0]
    """
    pairs: Pairs = SlidingAUC(size, epsilon=epsilon, **settings)._pairs
    batch: Batch = Batch(labels, scores, weights, times, pairs.clock if pairs.ring.timed else None)
    block = bytearray(8 * batch.size)
    pairs.push_batch(batch, cython.cast(cython.p_double, cython.cast(cython.p_char, block)))
    return np.frombuffer(block)
