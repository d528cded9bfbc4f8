"""The two rules that people write first. Each returns when its alarms began, in pairs."""

from itertools import pairwise

import numpy as np

from benchmarks.alerts.group import draw

REFERENCE_CHUNKS = 10


def plain_threshold(looks, limit, window):
    """The AUC of a full window is under a limit."""
    return _onsets([(at, auc < limit) for at, auc in looks if at >= window and auc is not None])


def three_sigma_limit(rng, window, auc, positive_rate):
    """Three standard deviations under the mean of ten healthy chunks, each a window long."""
    values = []
    for _ in range(REFERENCE_CHUNKS):
        labels, scores = draw(rng, window, auc, positive_rate)
        negatives = np.sort(scores[~labels])  # none ties with a positive
        values.append(np.searchsorted(negatives, scores[labels]).mean() / len(negatives))
    return np.mean(values) - 3 * np.std(values, ddof=1)


def on_chunks(looks, limit, window):
    """The same test as `plain_threshold`, but only once in each window's length."""
    chunks = [new for old, new in pairwise(looks) if new[0] // window > old[0] // window]
    return plain_threshold(chunks, limit, window)


def _onsets(states):
    return [at for (_, before), (at, now) in pairwise([(0, False), *states]) if now and not before]
