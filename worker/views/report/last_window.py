"""What the report needs of a window's pairs, which no update holds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from worker.core.windows.names import WindowName

Floats = NDArray[np.float64]
Roc = tuple[Floats, Floats]  # false and true positive rates


class Outcomes(NamedTuple):
    """Each pair's score, and whether it came true. With classes it is the top score."""

    scores: Floats
    came_true: NDArray[np.bool_]
    weights: Floats


class LastWindow(NamedTuple):
    """A model's window as a replay left it. With classes, `roc` is that of the lowest AUC."""

    roc: Roc | None = None
    outcomes: Outcomes | None = None
    confusion: Floats | None = None  # the weight of each true class, by row, and each top class
    roc_class: str | None = None


LastOf = Callable[[WindowName], LastWindow | None]  # None for a model that has retired
