"""Read what a report needs from the windows that a replay ends with."""

from typing import Any

import numpy as np

from auc_engine import SlidingAUC
from worker.views.report import LastWindow, Outcomes, Roc


def of_partition(engine: Any) -> LastWindow:
    """Classes are shown only by the pool."""
    if not isinstance(engine, SlidingAUC):
        return LastWindow()
    labels, scores, weights, times = engine._pairs.ring.columns()
    if engine.half_life and len(times):
        weights = weights * np.exp2((times - times[-1]) / engine.half_life)
    return LastWindow(_roc(engine), Outcomes(scores, labels > 0, weights))


def of_pool(window: Any, now_ms: int) -> LastWindow:
    rows = window.rows(now_ms)
    table = rows.table()
    if not window.classes:
        outcomes = Outcomes(table["score"], table["positive"] > 0, table["weight"])
        return LastWindow(_roc(window.trees[0]), outcomes)
    pairs = rows.scored()
    outcomes = Outcomes(pairs.scores.max(1), pairs.scores.argmax(1) == pairs.labels, pairs.weights)
    aucs = {name: tree.auc for name, tree in window.classes.items() if tree.auc is not None}
    lowest = min(aucs, key=aucs.__getitem__, default=None)
    roc = None if lowest is None else _roc(window.classes[lowest])
    return LastWindow(roc, outcomes, pairs.confusion_matrix(), lowest)


def _roc(ranked: Any) -> Roc | None:
    curve = ranked.roc_curve()
    return None if curve is None else (curve[0], curve[1])
