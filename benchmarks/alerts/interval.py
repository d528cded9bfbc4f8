"""How often the 95% interval holds the true AUC, and how often the worker publishes it."""

from math import e, log
from typing import NamedTuple

import numpy as np

from auc_engine import SlidingAUC
from benchmarks.alerts.group import separation

RUNS = 2000
PAIRS = (2, 10, 30, 50, 100, 300, 500)  # effective, of the rarer class
MOST_MISLED = 0.11  # 9%, and three standard errors of the measurement


class Design(NamedTuple):
    negatives: int  # for each positive
    held: float = 1  # pairs for each effective one
    weight_spread: float = 0  # of the weights' logarithms
    half_lives: float = 0  # that the window spans


DESIGNS = {
    "Half positives": Design(1),
    "1 positive in 21": Design(20),
    "Lognormal weights": Design(3, held=e, weight_spread=1),
    "Decay": Design(3, held=10 * log(2) / 2, half_lives=10),
}


def filled(rng, design, auc, effective):
    positives = round(effective * design.held)
    pairs = positives * (1 + design.negatives)
    labels = rng.permutation(pairs) < positives
    weights = rng.lognormal(0, design.weight_spread, pairs) if design.weight_spread else None
    window = SlidingAUC(pairs, half_life=pairs / design.half_lives if design.half_lives else None)
    scores = rng.standard_normal(pairs) + labels * separation(auc)
    window.update_many(labels, scores, weights, np.arange(pairs))
    return window


def trial(rng, design, auc, effective, runs):
    """For each run: whether DeLong's interval holds the AUC, and whether it is published."""
    windows = (filled(rng, design, auc, effective) for _ in range(runs))
    results = [(window.confidence_interval(), window.supports_interval) for window in windows]
    holds = [it is not None and it[0] <= auc <= it[1] for it, _ in results]
    return np.array(holds), np.array([it is not None and enough for it, enough in results])


def coverage(rng, scale, name, auc):
    """The promise: at any size, few windows get an interval that misses."""
    cells, misled = [], 0.0
    for effective in PAIRS:
        holds, published = trial(rng, DESIGNS[name], auc, effective, max(1, round(RUNS * scale)))
        misled = max(misled, (published & ~holds).mean())
        cells.append(f"{holds.mean():.0%} ({published.mean():.0%})")
    return [name, auc, *cells, f"{misled:.1%}"], misled <= MOST_MISLED
