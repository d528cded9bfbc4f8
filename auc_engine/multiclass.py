"""The public window for more than two classes: a `SlidingAUC` for each, against the rest."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from auc_engine.arguments import read_number
from auc_engine.metrics.classes import ScoredPairs, mean_of
from auc_engine.metrics.losses import JointLosses, joint_losses
from auc_engine.window import SlidingAUC


class SlidingMulticlassAUC:
    """The mean of each class's AUC against the rest, of the latest pairs.

    `settings` are those of `SlidingAUC`. `classes` has each one's own window, by its name, to be
    read but not changed. A class that has no weight in the window is left out of every mean.

    >>> window = SlidingMulticlassAUC(["cat", "dog", "fox"], size=100)
    >>> window.update_many(["cat", "dog", "cat"], [[0.7, 0.3, 0], [0.4, 0.6, 0], [0.3, 0.5, 0.2]])
    >>> window.auc, window.classes["dog"].auc, window.classes["fox"].auc
    (0.75, 1.0, None)
    """

    def __init__(self, classes: Iterable[Hashable], size: Any = None, **settings: Any) -> None:
        names = list(classes)
        self.classes = {name: SlidingAUC(size, **settings) for name in names}
        if len(self.classes) != len(names) or len(names) < 2:
            raise ValueError("there must be at least 2 classes, each with a name of its own")
        self._windows = list(self.classes.values())
        self._numbers = {name: number for number, name in enumerate(names)}

    def update(self, label: Hashable, scores: Any, weight: Any = None, time: Any = None) -> None:
        """Add a pair. `scores` is a list in the order of the classes, or a map by class."""
        own = self._number_of(label)
        if isinstance(scores, Mapping):
            if scores.keys() != self.classes.keys():
                raise ValueError("a map of scores must have each class, and no other")
            scores = [scores[name] for name in self.classes]
        self._check_order(scores)
        row = [read_number(score, "a score") for score in scores]
        if len(row) != len(self._windows) or not all(map(np.isfinite, row)):
            raise ValueError(f"a pair needs {len(self._windows)} finite scores, one for each class")
        for number, window in enumerate(self._windows):
            window.update(number == own, row[number], weight, time)

    def update_many(
        self,
        labels: Iterable[Hashable],
        scores: ArrayLike,
        weights: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> None:
        """`update` for each row. If any row is bad, none is added."""
        self._check_order(scores)
        own, table = np.array([self._number_of(it) for it in labels]), np.asarray(scores, float)
        table = table if table.size else table.reshape(0, len(self._windows))
        if table.shape != (len(own), len(self._windows)) or not np.isfinite(table).all():
            raise ValueError(f"scores must be finite, in {len(own)} rows of {len(self._windows)}")
        for number, window in enumerate(self._windows):
            window.update_many(own == number, table[:, number], weights, times)

    def advance(self, time: Any) -> None:
        """As `SlidingAUC.advance`."""
        for window in self._windows:
            window.advance(time)

    def relabel(self, position: Any, label: Hashable) -> None:
        """As `SlidingAUC.relabel`."""
        own = self._number_of(label)
        for number, window in enumerate(self._windows):
            window.relabel(position, number == own)

    def __len__(self) -> int:
        return len(self._windows[0])

    @property
    def pairs_seen(self) -> int:
        """How many pairs have ever entered."""
        return self._windows[0].pairs_seen

    @property
    def positives(self) -> int:
        """All the pairs, since each is a positive of its own class."""
        return len(self)

    @property
    def negatives(self) -> int:
        """None of them."""
        return 0

    @property
    def auc(self) -> float | None:
        """None until two classes have weight."""
        return mean_of(window.auc for window in self._windows)

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The exact mean is certain to lie within these."""
        each = [bounds for window in self._windows if (bounds := window.bounds)]
        low, high = (mean_of(bounds[end] for bounds in each) for end in (0, 1))
        return None if low is None or high is None else (low, high)

    @property
    def weighted_auc(self) -> float | None:
        """The mean in which each class counts by its weight."""
        aucs = [window.auc for window in self._windows]
        return mean_of(aucs, [window._pairs.class_weights()[1] for window in self._windows])

    @property
    def ovo_auc(self) -> float | None:
        """Hand and Till's mean over all pairs of classes. O(k log k) for each class."""
        return self.scored_pairs().ovo_auc()

    def confusion_matrix(self) -> NDArray[np.float64]:
        """The weight of each true class, by row, and each class that has the top score. O(k)."""
        return self.scored_pairs().confusion_matrix()

    @property
    def accuracy(self) -> float | None:
        """The share whose own class has the top score. Of equal scores, the first counts. O(k)."""
        matrix = self.confusion_matrix()
        return float(matrix.trace() / matrix.sum()) if matrix.any() else None

    @property
    def log_loss(self) -> float | None:
        """This, `brier` and `normalized_entropy` need probabilities that add up to 1."""
        return self._losses().log_loss

    @property
    def brier(self) -> float | None:
        """As scikit-learn's `brier_score_loss`."""
        return self._losses().brier

    @property
    def normalized_entropy(self) -> float | None:
        """The log loss, over that of always predicting the window's share of each class."""
        return self._losses().normalized_entropy

    def scored_pairs(self) -> ScoredPairs:
        """A copy of its pairs, oldest first. Labels are the classes' numbers. O(k)."""
        labels, scores = np.stack([it._pairs.ring.columns()[:2] for it in self._windows], axis=2)
        _, _, weights, times = self._windows[0]._pairs.ring.columns()
        if (half_life := self._windows[0].half_life) and len(times):
            weights = weights * np.exp2((times - times[-1]) / half_life)
        return ScoredPairs(labels.argmax(1), scores, weights)

    def __repr__(self) -> str:
        return f"<SlidingMulticlassAUC of {len(self)} pairs, auc={self.auc}>"

    def _number_of(self, label: Hashable) -> int:
        if label not in self._numbers:
            raise ValueError(f"the label {label!r} is none of the classes")
        return self._numbers[label]

    def _check_order(self, scores: Any) -> None:
        """Those of pandas and Polars have names, but are read by position."""
        names = getattr(scores, "columns", None)
        names = list(getattr(scores, "keys", list)() if names is None else names)
        if names and names != list(self.classes) and set(names) == self.classes.keys():
            raise ValueError(
                "the scores name the classes in another order: pass scores[list(window.classes)]"
            )

    def _losses(self) -> JointLosses:
        return joint_losses([window._pairs.summed() for window in self._windows])
