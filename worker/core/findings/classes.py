"""With `predictions.classes`: scores that are not in their order, and classes too rare to judge."""

from collections.abc import Iterable, Iterator
from math import log, sqrt
from typing import Final

import numpy as np
from numpy.typing import NDArray

from auc_engine.metrics.classes import ScoredPairs
from worker.config import Settings
from worker.core.findings.finding import Finding
from worker.core.findings.unjudged import contents_of, is_lasting, longer_window
from worker.core.findings.words import of_model, quoted
from worker.core.windows.names import limits_of
from worker.core.windows.update import Update

_ENOUGH: Final = 50  # pairs
_FALSE_FINDING: Final = 0.01
_MAX_NAMED: Final = 3


def lifts_of(pairs: ScoredPairs) -> NDArray[np.float64]:
    """By class and place in the list: how far the class's scores there stand out, in errors."""
    labels, scores, _ = pairs
    width, spread = scores.shape[1], scores.std(axis=0)
    centred = (scores - scores.mean(axis=0)) / np.where(spread, spread, 1)
    sums = np.array([np.bincount(labels, column, width) for column in centred.T]).T
    lifts: NDArray[np.float64] = (
        sums / np.sqrt(np.bincount(labels, minlength=width).clip(1))[:, None]
    )
    return lifts


def best_order(lifts: NDArray[np.float64]) -> list[int]:
    """For each place, the class that it ranks best. The clearest are given theirs first."""
    order = [-1] * len(lifts)
    for number, place in zip(*np.divmod(np.argsort(-lifts, axis=None), len(lifts)), strict=True):
        if order[place] < 0 and number not in order:
            order[place] = int(number)
    return order


def misplaced_scores(settings: Settings, model: str, pairs: ScoredPairs) -> Finding | None:
    """Either gives an AUC near 0.5, or a lower one than the model's, with no other sign."""
    if len(pairs.labels) < _ENOUGH or np.abs(pairs.scores).max() > 1e100:
        return None
    names, lifts = settings.predictions.class_names, lifts_of(pairs)
    is_falling = (np.diff(pairs.scores) <= 0).all() and np.ptp(pairs.scores[:, 0]) > 0
    if len(names) > 2 and is_falling and np.count_nonzero(pairs.labels) >= _ENOUGH:
        return Finding(
            "sorted_scores",
            "predictions.score",
            f"{of_model(model)}Every list of scores falls. If the best class comes first, a place "
            "in the list is no class, and the AUC means nothing.",
            "Make a map by class in a predictions.transform, as by_class in "
            "docs/examples/transforms.py does.",
        )
    order = best_order(lifts)
    noise = sqrt(2 * log(lifts.size / _FALSE_FINDING))
    clear = [
        names[number]
        for place, number in enumerate(order)
        if number != place
        and _rank_lift(pairs, number, place) > noise + 2 * max(0, _rank_lift(pairs, number, number))
    ]
    if len(clear) < 2:
        return None
    return Finding(
        "misordered_classes",
        "predictions.classes",
        f"{of_model(model)}Other classes' scores rank {_some(clear)} far better than their own do.",
        f"If the scores are a list, set predictions.classes = {quoted([names[it] for it in order])}"
        ", with another kafka.group_id if this one has run. If not, see to the model's names.",
    )


def unjudged_classes(
    settings: Settings, pooled: Iterable[Update], *, ongoing: bool
) -> Iterator[Finding]:
    """Those of a model whose mean is judged. A class that is absent is shown as such."""
    for update in pooled:
        window = contents_of(update)
        needed = limits_of(settings, window.name).pairs_needed
        counts = {name: it["positives"] for name, it in update.get("classes", {}).items()}
        rare = sorted((it for it in counts if 0 < counts[it] < needed), key=counts.__getitem__)
        is_final = not ongoing or is_lasting(settings, window)
        if rare and is_final and window.name.is_model and not window.needed:
            short = window._replace(rarer=counts[rare[0]], needed=needed)
            setting, advice = longer_window(settings.window, [short])
            yield Finding(
                "unjudged_classes",
                setting,
                f"{of_model(window.name.model)}{len(rare)} of {len(counts)} classes have under "
                f"{needed:,} pairs in the window, so below and drop do not watch them: "
                f"{_some(rare)}. Their AUCs also make the mean noisy.",
                advice,
            )


def _rank_lift(pairs: ScoredPairs, number: int, place: int) -> float:
    """Mann and Whitney's, in errors. Unlike a lift of scores, one sure mistake cannot make it."""
    column, is_own = pairs.scores[:, place], pairs.labels == number
    own, others = column[is_own], np.sort(column[~is_own])
    won = (others.searchsorted(own) + others.searchsorted(own, "right")).sum() / 2
    both = len(own) * len(others)
    return float((won - both / 2) / sqrt(both * (len(column) + 1) / 12)) if both else 0


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_MAX_NAMED])) + " and more" * (len(names) > _MAX_NAMED)
