"""The forecast's experiments, on the product's own pool, with labels ten windows late.

A model is calibrated unless a case says otherwise: an event is positive with the probability that
its logit gives. A shift in the population changes the mean and the spread of the logits.
"""

from collections import deque

import numpy as np
from sklearn.isotonic import IsotonicRegression
from sklearn.metrics import roc_auc_score

from benchmarks.alerts.group import COUNTS, KEY
from benchmarks.alerts.pairs import PAIR_DTYPE, add_pairs
from worker.config import Settings
from worker.core.pool.records import Report
from worker.core.pool.stage import LocalPool
from worker.core.windows.edits import EditWriter
from worker.core.windows.names import WindowName, window_key
from worker.replay import read_scored

SIZE, WINDOWS_LATE, DROP = 5000, 10, 0.05
STEADY_PREDICTIONS, STEADY_RUNS = 10**8, 50
FORECAST_KEY = window_key(WindowName("default", kind="forecast"))


class LateGroup:
    """One event each millisecond, `size` at a time. Their labels follow as one upload."""

    def __init__(self, size=SIZE):
        tables = {"window": {"size": size}, "forecast": {"size": size}, "output": {"every": size}}
        tables["alerts"] = {"forecast_drop": DROP}
        self.stage = LocalPool(Settings.model_validate(tables), 1)
        self.predictions = self.pairs = 0
        self.waiting = deque()
        self.labelled = None  # the labelled window, as the latest forecast had it
        self.fired = []  # by how many predictions

    def send(self, labels, scores):
        """Returns the forecast of these."""
        edits, now_ms = EditWriter(), self.predictions + 1
        if len(self.waiting) >= WINDOWS_LATE:
            self.labelled = pairs = self.waiting.popleft()
            pairs["time_ms"] = now_ms
            add_pairs(edits, edits.open_slot(KEY, self.pairs), pairs)
            self.pairs += len(pairs)
        sent = np.zeros(len(scores), PAIR_DTYPE)
        sent["score"], sent["weight"], sent["time_ms"] = scores, 1, now_ms + np.arange(len(sent))
        sent["scored_ms"] = sent["time_ms"]
        add_pairs(edits, edits.open_slot(FORECAST_KEY, 0), sent)
        sent["positive"] = labels
        self.waiting.append(sent)
        self.predictions += len(sent)
        self.stage.take([Report(0, self.predictions, COUNTS, 0, 0, edits.drain())])
        output = self.stage.pool.drain()
        self.fired += [it["predictions_seen"] for it in output.alerts if it["state"] == "firing"]
        return [update for update in output.updates if update["scope"] == "forecast"][-1]


def population(rng, mean, spread, count=SIZE):
    scores = 1 / (1 + np.exp(-rng.normal(mean, spread, count)))
    return rng.random(count) < scores, scores


def in_batch(labelled, scores):
    fit = IsotonicRegression(out_of_bounds="clip").fit(labelled["score"], labelled["positive"])
    shares, count = fit.predict(scores), len(scores)
    weights = np.concatenate([shares, 1 - shares])
    return roc_auc_score([1] * count + [0] * count, np.tile(scores, 2), sample_weight=weights)


def mean_errors(windows):
    """Ours, the batch's and that of the last AUC carried forward; and our own `recent_error`."""
    group, errors, claimed = LateGroup(len(windows[0][0])), [], []
    for labels, scores in windows:
        forecast = group.send(labels, scores)
        if forecast["auc"] is not None:
            known = group.labelled
            carried = roc_auc_score(known["positive"], known["score"])
            guesses = np.array([forecast["auc"], in_batch(known, scores), carried])
            errors.append(abs(guesses - roc_auc_score(labels, scores)))
            claimed += [forecast["recent_error"]] * (forecast["recent_error"] is not None)
    return [*np.mean(errors, axis=0), np.mean(claimed)], group


SHIFTS = {
    "None": lambda rng, n: (-1, 2),
    "The spread swings": lambda rng, n: (-1, 1.6 + 0.7 * np.sin(n / 7)),
    "Positives swing from 5% to 50%": lambda rng, n: (-2.2 + 2.2 * np.sin(n / 7), 2),
    "Both jump at random": lambda rng, n: (rng.uniform(-3, 0), rng.uniform(0.8, 2.4)),
}


def shifts(rng, scale, name):
    count = 3 * WINDOWS_LATE + round(270 * scale)
    errors, _ = mean_errors([population(rng, *SHIFTS[name](rng, n)) for n in range(count)])
    ratio = errors[0] / errors[1]
    return [name, *(f"{it:.4f}" for it in errors), f"{ratio:.2f}"], ratio <= 1.1


def spread_that_costs(mean, spread, loss):
    """The spread of a population whose AUC is this much lower."""

    def auc(spread):
        return roc_auc_score(*population(np.random.default_rng(0), mean, spread, 200_000))

    spreads = np.linspace(0.3, spread, 12)
    return np.interp(auc(spread) - loss, list(map(auc, spreads)), spreads)


def breaks(rng, scale, mean, kind):
    narrower = spread_that_costs(mean, 2, 0.1) if kind == "A shift that costs 0.1" else 0
    delays = []
    for _ in range(runs := max(1, round(200 * scale))):
        group = LateGroup()
        for _ in range(WINDOWS_LATE + rng.integers(2, 5)):
            group.send(*population(rng, mean, 2))
        sound = int(rng.integers(SIZE))  # so that it breaks at any distance from a look
        broke = group.predictions + sound
        parts = population(rng, mean, 2, sound), population(rng, mean, narrower, SIZE - sound)
        group.send(*map(np.concatenate, zip(*parts, strict=True)))
        group.send(*population(rng, mean, narrower))
        delays.append(min((at - broke for at in group.fired if at > broke), default=np.inf))
    caught, rate = np.mean(np.array(delays) <= SIZE), population(rng, mean, 2, 10**5)[0].mean()
    return [f"{rate:.0%}", kind, runs, f"{caught:.1%}", f"{np.median(delays):,.0f}"], caught >= 0.95


def steady(rng, scale, mean):
    alarms = predictions = 0
    while predictions < STEADY_PREDICTIONS * scale:
        group = LateGroup()
        while group.predictions < STEADY_PREDICTIONS // STEADY_RUNS:
            group.send(*population(rng, mean, 2))
        alarms, predictions = alarms + len(group.fired), predictions + group.predictions
    rate = population(rng, mean, 2, 10**5)[0].mean()
    return [f"{rate:.0%}", f"{predictions:,}", alarms], alarms <= 1


def real_data(path):
    """Print the errors on a file of scores and labels, in its order."""
    rows = np.array([(it.label, it.score) for it in read_scored(path)])
    size = 1000
    starts = range(0, len(rows) - size + 1, size)
    errors, group = mean_errors([tuple(rows[at : at + size].T) for at in starts])
    print("Forecast, batch, carried forward, recent_error:", *(f"{it:.3f}" for it in errors))
    for at in group.fired:
        labelled = ((at - 1) // size - WINDOWS_LATE) * size
        before, after = (roc_auc_score(*rows[it : it + size].T) for it in (labelled, at - size))
        print(f"An alert after {at:,} predictions. The AUC went from {before:.3f} to {after:.3f}")
