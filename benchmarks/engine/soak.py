"""Checks that take minutes: no drift over 10⁸ weighted updates, and a window of 10⁷."""

import sys

import numpy as np
from sklearn.metrics import brier_score_loss, log_loss, roc_auc_score

from auc_engine import SlidingAUC
from benchmarks.engine.metrics import probabilities
from benchmarks.engine.timing import Stream, print_heading, print_row

CHUNK = 10**6  # a tenth of the large window, so that no row of it is skipped
TOLERANCE = 1e-12


def drift() -> float:
    """The worst error in 100 looks. Tied scores are the hard case: their sums live for ever."""
    stream, window, worst = Stream(), SlidingAUC(10**4), 0.0
    for _ in range(10**8 // CHUNK):
        labels, scores = stream.take(CHUNK)
        scores = np.where(stream.random.random(CHUNK) < 0.9, scores.round(1), scores)
        weights = 10 ** stream.random.uniform(-6, 6, CHUNK)
        window.update_many(labels, scores, weights)
        held = slice(-len(window), None)
        exact = roc_auc_score(labels[held], scores[held], sample_weight=weights[held])
        worst = max(worst, abs(window.auc - exact))
    return worst


def drift_of_sums() -> float:
    """Likewise, with weights over 24 orders of magnitude but for the last window of each look."""
    stream, window, worst = Stream(), SlidingAUC(10**4), 0.0
    assert window.log_loss is None  # from here on it keeps the sums
    for _ in range(10**8 // CHUNK):
        labels, scores = probabilities(stream, CHUNK)
        weights, held = 10 ** stream.random.uniform(-12, 12, CHUNK), slice(-(10**4), None)
        weights[held] = 1e-12
        window.update_many(labels, scores, weights)
        labels, scores = labels[held], scores[held]
        exact = (
            log_loss(labels, scores),
            brier_score_loss(labels, scores),
            scores.sum() / labels.sum(),
        )
        found = window.log_loss, window.brier, window.calibration
        worst = max(worst, *np.abs(np.subtract(found, exact)))
    return worst


def large_window() -> float:
    size = 10**7
    labels, scores = Stream().take(2 * size)
    window = SlidingAUC(size)
    for start in range(0, 2 * size, CHUNK):
        window.update_many(labels[start : start + CHUNK], scores[start : start + CHUNK])
    return abs(window.auc - roc_auc_score(labels[size:], scores[size:]))


if __name__ == "__main__":
    print_heading("Check", "Largest difference from scikit-learn")
    for name, check in [
        ("10⁸ weighted updates", drift),
        ("The same, of the sums", drift_of_sums),
        ("A window of 10⁷", large_window),
    ]:
        error = check()
        print_row(name, f"{error:.1e}")
        if not error <= TOLERANCE:
            sys.exit(f"That is over {TOLERANCE}.")
