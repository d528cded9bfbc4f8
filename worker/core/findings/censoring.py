"""A score above which positives stop: what is acted on gets no label, and counts as a negative."""

from collections.abc import Iterable
from typing import Final

import numpy as np

from auc_engine import SlidingAUC
from worker.core.findings.finding import Finding
from worker.core.findings.words import count, of_model, percent

_POSITIVES_BELOW: Final = (10, 30, 100)  # how many give the rate just under that score
_CHANCE: Final = 1e-4
_LARGEST_WINDOW: Final = 1_000_000  # since it takes a pass over the pairs


def missing_positives(model: str, windows: Iterable[SlidingAUC]) -> Finding | None:
    """Higher scores should hold positives at no less a rate than those just under them.

    That is so only if the scores under them rank their pairs no worse than chance.
    """
    columns = []
    for window in windows:
        if len(window) <= _LARGEST_WINDOW and (curve := window.roc_curve()) is not None:
            counts = np.diff(curve[0]) * window.negatives, np.diff(curve[1]) * window.positives
            columns.append([curve[2][1:], *counts])
    if not columns:
        return None
    groups = np.concatenate(columns, axis=1)
    scores, negatives, positives = groups[:, np.argsort(-groups[0], kind="stable")]
    highest = scores[positives > 0][0]
    above, rest = negatives[scores > highest].sum(), scores <= highest
    found, pairs = positives[rest].cumsum(), (negatives + positives)[rest].cumsum()
    ranked_right = (found - positives[rest] / 2) @ negatives[rest]
    if ranked_right < found[-1] * negatives[rest].sum() / 2:  # an AUC under 0.5
        return None
    for at in found.searchsorted(_POSITIVES_BELOW).clip(max=len(found) - 1):
        if (pairs[at] / (pairs[at] + above)) ** found[at] < _CHANCE:
            return Finding(
                "missing_positives",
                "predictions.censored",
                f"{of_model(model)}No positive has a score above {highest:.4g}, though "
                f"{count(round(above), 'pair')} do, and {percent(found[at] / pairs[at])} of those "
                "just under it are positives. If such events are blocked and so get no label, they "
                "count as negatives, and the AUC and the rates are too low.",
                "Name them by a field of the prediction, as in "
                'predictions.censored = { decision = "block" }.',
            )
    return None
