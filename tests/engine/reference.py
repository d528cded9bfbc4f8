"""The AUC and its variance from the definitions, and seeded streams. Shares no engine code."""

import numpy as np
import pytest

from auc_engine import SlidingAUC
from auc_engine.pairs import Pairs

KINDS = ["random", "tied", "two-scores", "rising", "falling", "drifting", "rare", "one-class"]


def stream(kind, length, seed=0):
    random = np.random.default_rng(seed)
    rate = {"rare": 0.04, "one-class": seed % 2}.get(kind, 0.5)
    labels = (random.random(length) < rate).astype(int)
    scores = random.normal(size=length) + labels
    steps = np.arange(length, dtype=float)
    return labels, {
        "tied": scores.round(1),
        "two-scores": (scores > 0.5) * 1.0,
        "rising": steps - 20,
        "falling": 20 - steps,
        "drifting": (scores * np.cos(steps / 40) + steps / 25).round(2),
    }.get(kind, scores)


def credits(labels, scores):
    """For each positive and negative: 1 if ranked rightly, 0.5 if tied."""
    labels, scores = np.asarray(labels) > 0, np.asarray(scores)
    positives, negatives = scores[labels, None], scores[None, ~labels]
    return (positives > negatives) + 0.5 * (positives == negatives)


def class_weights(labels, weights):
    labels = np.asarray(labels) > 0
    weights = np.ones(len(labels)) if weights is None else np.asarray(weights, float)
    return weights[labels], weights[~labels]


def brute_auc(labels, scores, weights=None):
    positive, negative = class_weights(labels, weights)
    pairs = positive.sum() * negative.sum()
    return positive @ credits(labels, scores) @ negative / pairs if pairs else None


def brute_variance(labels, scores, weights=None):
    positive, negative = class_weights(labels, weights)
    if not (positive.any() and negative.any()):
        return None
    positive, negative = positive / positive.sum(), negative / negative.sum()
    table = credits(labels, scores)
    variance = 0
    for shares, places in ((positive, table @ negative), (negative, positive @ table)):
        if 1 / (shares @ shares) < 1.9999:
            return None
        variance += shares**2 @ (places - shares @ places) ** 2 / (1 - shares @ shares)
    return variance


def near(expected, **tolerance):
    return None if expected is None else pytest.approx(expected, **tolerance)


def tall_window(size, epsilon=0, flipped=False, duration=0, half_life=0):
    """A window whose nodes hold four entries, so that few pairs make splits and merges."""
    window = SlidingAUC(size)
    window._pairs = Pairs(size, epsilon, flipped, duration, half_life, node_capacity=4)
    return window


def filled(labels, scores, weights=None, times=None, **settings):
    window = SlidingAUC(**{"size": max(len(labels), 1), **settings})
    window.update_many(labels, scores, weights, times)
    return window
