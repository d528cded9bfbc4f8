"""The unweighted window, as its users see it."""

import doctest
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from sklearn import metrics

import auc_engine.window
from auc_engine import SlidingAUC, rolling_auc
from tests.engine.reference import KINDS, filled, stream

LARGEST = np.finfo(float).max


@pytest.mark.parametrize("epsilon", [None, 0, 0.1])
@pytest.mark.parametrize(
    ("positives", "negatives", "auc"),
    [
        ([0.5], [0.5], 0.5),
        ([-0.0], [0.0], 0.5),
        ([0.4, 0.95], [0.9, 0.4], 0.625),
        ([50], [40], 1),
        ([0.003, 0.004], [0.001, 0.002], 1),
        ([0.1, 0.2], [0.8, 0.9], 0),
        ([LARGEST, 5e-324], [-LARGEST, 0], 1),
        ([-LARGEST, -5e-324], [LARGEST, 0], 0),
        ([0.9] * 50_000, [0.1] * 50_000, 1),
        ([0.9, 0.8], [], None),
        ([], [], None),
    ],
)
def test_known_answers(positives, negatives, auc, epsilon):
    labels, scores = [1] * len(positives) + [0] * len(negatives), positives + negatives
    for order in (1, -1):
        window = filled(labels[::order], scores[::order], epsilon=epsilon)
        assert window.auc == window.summary().auc == auc
        assert window.bounds == (None if auc is None else (auc, auc))


def test_the_examples_in_the_docstrings_hold():
    failed, attempted = doctest.testmod(auc_engine.window)
    assert (failed, attempted > 3) == (0, True)


def test_the_example_in_the_manual_runs():
    page = (Path(__file__).parents[2] / "docs/engine.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert names["low"] == names["high"] == 5.5 / 9


@pytest.mark.parametrize("kind", KINDS[:-1])
@pytest.mark.parametrize("size", [1000, 40_000])
def test_it_agrees_with_scikit_learn(kind, size):
    labels, scores = stream(kind, 3 * size)
    aucs = rolling_auc(labels, scores, size)
    estimates = rolling_auc(labels, scores, size, epsilon=0.1)
    flipped = rolling_auc(labels, scores, size, epsilon=0.1, flipped=True)
    for end in (size // 2, 2 * size + 1, 3 * size):
        held = slice(max(0, end - size), end)
        expected = metrics.roc_auc_score(labels[held], scores[held])
        assert aucs[end - 1] == pytest.approx(expected, abs=1e-12)
    defined = ~np.isnan(aucs)
    assert (abs(estimates - aucs) <= 0.05 * aucs + 1e-15)[defined].all()
    assert (abs(flipped - aucs) <= 0.05 * (1 - aucs) + 1e-15)[defined].all()


@pytest.mark.parametrize(
    "settings", [{}, {"epsilon": 0.2}, {"duration": 300}, {"half_life": 7, "epsilon": 0.2}]
)
@pytest.mark.parametrize("weighted", [False, True])
def test_batching_changes_nothing(settings, weighted):
    labels, scores = stream("drifting", 2500)
    weights = np.where((np.arange(2500) > 700) & weighted, 0.3 + labels, 1)
    columns = (labels, scores, weights, np.arange(2500))
    singly, batched, whole = (SlidingAUC(400, **settings) for _ in range(3))
    aucs = []
    for row in zip(*columns, strict=True):
        singly.update(*row)
        aucs.append(singly.auc)
    for rows in np.split(np.arange(2500), [1, 1, 333, 1900]):
        batched.update_many(*(column[rows] for column in columns))
    whole.update_many(labels, scores, weights if weighted else None, columns[3])
    for window in (batched, whole):
        assert (window.auc, window.bounds) == (singly.auc, singly.bounds)
        assert (window.variance, window.pairs_seen) == (singly.variance, 2500)
        assert window.summary().to_bytes() == singly.summary().to_bytes()
    rolling = rolling_auc(labels, scores, 400, weights=weights, times=columns[3], **settings)
    np.testing.assert_array_equal(rolling, np.array(aucs, float))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", ["random", "tied"])
def test_the_roc_curve_is_scikit_learns(kind, weighted):
    labels, scores = stream(kind, 900)
    weights = np.random.default_rng(0).random(900) if weighted else None
    expected = metrics.roc_curve(labels, scores, sample_weight=weights, drop_intermediate=False)
    np.testing.assert_allclose(filled(labels, scores, weights).roc_curve(), expected, atol=1e-12)
    assert filled([1], [0.5]).roc_curve() is None


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("flipped", [False, True])
def test_the_compressed_curve_is_a_few_points_of_the_true_one(flipped, weighted):
    labels, scores = stream("random", 5000)
    scores = scores.round(3)
    weights = np.random.default_rng(0).random(5000) + 0.5 if weighted else np.ones(5000)
    window = filled(labels, scores, weights, epsilon=0.2, flipped=flipped)
    false_rates, true_rates, thresholds = window.roc_curve()
    assert len(thresholds) < 180
    assert (np.diff(thresholds) < 0).all()
    assert metrics.auc(false_rates, true_rates) == pytest.approx(window.auc, abs=1e-12)
    for rates, side in ((false_rates, labels == 0), (true_rates, labels == 1)):
        passing = (scores[side] >= thresholds[:, None]) @ weights[side]
        np.testing.assert_allclose(rates, passing / weights[side].sum(), atol=1e-12)


def test_only_a_held_pair_can_be_relabelled():
    window = filled([1, 1, 0, 0], [0.5, 0.9, 0.1, 0.2], size=3)
    window.relabel(2, 0)
    assert window.auc == 1
    window.relabel(2, 1)
    assert (window.auc, window.positives, window.negatives) == (0.5, 2, 1)
    for position in (0, 4, -1, 2**70):
        with pytest.raises(ValueError, match="not among the last 3"):
            window.relabel(position, 1)


@pytest.mark.parametrize("settings", [{}, {"epsilon": 0.1}, {"half_life": 50, "size": None}])
def test_memory_follows_the_window_and_not_the_stream(settings):
    labels, scores = stream("random", 60_000)
    times = np.arange(60_000.0)
    chunks = np.split(np.array([labels, scores + times / 100, np.ones(60_000), times]), 12, axis=1)
    tracemalloc.start()
    try:
        window = SlidingAUC(**{"size": 1500, **settings})
        held = []
        for chunk in chunks:
            window.update_many(*chunk)
            held.append(tracemalloc.get_traced_memory()[0])
        del window
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert max(held[6:]) < 1.2 * max(held[:3])
    assert left < held[0] / 5
