"""Hold a backlog's forecasts to scikit-learn and SciPy, for unweighted windows by count."""

from collections import defaultdict
from itertools import chain

import numpy as np
import pytest
from scipy.stats import ks_2samp
from sklearn.isotonic import IsotonicRegression

from tests.oracle import Prediction, exact_auc, iso

MIN_PER_CLASS = 30


def expected_auc(labels, known, scores):
    """A score between two labelled ones takes the lower one's share of positives."""
    if min(sum(labels), len(labels) - sum(labels)) < MIN_PER_CLASS:
        return None
    steps = np.unique(known)
    fitted = IsotonicRegression().fit(known, labels).predict(steps)
    shares = fitted[np.maximum(0, np.searchsorted(steps, scores, side="right") - 1)]
    both = [True] * len(scores) + [False] * len(scores)
    auc = exact_auc(both, [*shares, *shares], [*shares, *1 - shares])
    return pytest.approx(0.5 if auc is None else auc, abs=1e-9)


def forecast_of(predictions, parts, rules):
    """`parts` has each partition's [turn, score, label]s."""
    latest = predictions[-rules.forecast :]
    scores, times = [it.score for it in latest], [it.time for it in latest]
    size = rules.pooled_size or rules.size
    held = sorted(chain(*(part[-size:] for part in parts)))[-(rules.pooled_size or 0) :]
    known, labels = [score for _, score, _ in held], [label for *_, label in held]
    shift = ks_2samp(scores, known, method="asymp")[0] if held else None
    return {
        "predictions": len(latest),
        "scored_from": iso(min(times)),
        "scored_to": iso(max(times)),
        "auc": expected_auc(labels, known, scores),
        "score_shift": shift and pytest.approx(shift, abs=1e-9),
    }


def check_forecasts(updates, oracles, finished):
    """The first at each multiple of `every` is checked whole. The clock decides the others."""
    rules = oracles[0].rules
    first = {(it["model"], it["predictions_seen"]): it for it in reversed(updates)}
    last = {it["model"]: it["predictions_seen"] for it in updates}
    history = [(time, it.partition, *rest) for it in oracles for time, *rest in it.history]
    predictions, parts = defaultdict(list), defaultdict(lambda: defaultdict(list))
    for turn, (_, partition, model, event) in enumerate(sorted(history, key=lambda it: it[:2])):
        if not isinstance(event, Prediction):
            position, score, label = event
            if score is None:
                parts[model][partition][position][-1] = label
            else:
                parts[model][partition].append([turn, score, label])
            continue
        predictions[model].append(event)
        seen = len(predictions[model])
        if seen % rules.every == 0 and seen <= last.get(model, 0):
            assert (model, seen) in first, f"{model} has no forecast at {seen} predictions"
            actual = first[model, seen]
            expected = forecast_of(predictions[model], parts[model].values(), rules)
            assert expected == {key: actual[key] for key in expected}, f"{actual}\nnot {expected}"
    if finished:
        assert last == {model: len(made) for model, made in predictions.items()}
