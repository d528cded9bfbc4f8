"""Weights, windows by time, and decay."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from auc_engine import SlidingAUC, rolling_auc
from auc_engine.pairs import HALF_LIVES_KEPT
from tests.engine.reference import (
    KINDS,
    brute_auc,
    brute_variance,
    filled,
    near,
    stream,
    tall_window,
)


def some_weights(spread, length):
    random = np.random.default_rng(1)
    weights = 10 ** random.uniform(-spread, spread, length) * (random.random(length) > 0.1)
    weights[:20] = 1  # the window starts unweighted
    return weights


def assert_estimates(window, exact, epsilon=0, flipped=False):
    if exact is None:
        assert window.auc is window.bounds is None
        return
    low, high = window.bounds
    assert abs(window.auc - exact) <= epsilon * (1 - exact if flipped else exact) / 2 + 1e-13
    assert low - 1e-13 <= exact <= high + 1e-13
    assert 0 <= low <= window.auc <= high <= 1


@pytest.mark.parametrize(("epsilon", "flipped"), [(0, False), (0.3, False), (0.3, True)])
@pytest.mark.parametrize("spread", [1, 12])
@pytest.mark.parametrize("kind", KINDS)
def test_weighted_pairs_after_every_step(kind, spread, epsilon, flipped):
    labels, scores = stream(kind, 170)
    weights = some_weights(spread, 170)
    window = tall_window(50, epsilon, flipped)
    for row in range(170):
        window.update(labels[row], scores[row], weight=weights[row])
        if row % 9 == 8:
            labels[row - 5] ^= 1
            window.relabel(row - 5, labels[row - 5])
        held = [column[max(0, row - 49) : row + 1] for column in (labels, scores, weights)]
        assert_estimates(window, brute_auc(*held), epsilon, flipped)
        assert window.variance == near(brute_variance(*held), rel=1e-8, abs=1e-14)
        assert window.positives == held[0].sum()


@pytest.mark.parametrize("kind", ["random", "tied"])
def test_a_long_weighted_stream_ends_on_scikit_learns_value(kind):
    labels, scores = stream(kind, 300_000)
    weights = some_weights(3, 300_000)
    expected = roc_auc_score(labels[-5000:], scores[-5000:], sample_weight=weights[-5000:])
    assert filled(labels, scores, weights, size=5000).auc == pytest.approx(expected, abs=1e-14)


def test_heavy_pairs_leave_no_trace_on_the_light_ones_tied_with_them():
    labels, scores = stream("two-scores", 600)
    weights = np.random.default_rng(0).uniform(1, 9, 600) * np.repeat([1e11, 1, 1e-12], 200)
    window = filled(labels, scores, weights, size=150)
    held = labels[-150:], scores[-150:], weights[-150:]
    assert window.auc == pytest.approx(brute_auc(*held), abs=1e-14)
    assert window.variance == pytest.approx(brute_variance(*held), rel=1e-10)


@pytest.mark.parametrize(
    "settings",
    [
        {"size": 10**6, "duration": 40},
        {"size": 25, "duration": 40},
        {"size": 10**6, "duration": 40, "epsilon": 0.3},
        {"size": 10**6, "half_life": 3},
        {"size": 25, "half_life": 3, "duration": 40, "epsilon": 0.3},
    ],
)
@pytest.mark.parametrize("kind", ["random", "tied", "rising"])
def test_pairs_age_after_every_step(kind, settings):
    labels, scores = stream(kind, 700)
    gaps = np.random.default_rng(2).choice(
        [0, 1, 2, 35, 500], 700, p=[0.5, 0.3, 0.19, 0.008, 0.002]
    )
    times = 1_760_000_000_000 + gaps.cumsum()
    half_life = settings.get("half_life", np.inf)
    max_age = min(settings.get("duration", np.inf), HALF_LIVES_KEPT * half_life)
    window = tall_window(**settings)
    for row, now in enumerate(times):
        window.advance(now)
        for end in (row, row + 1):
            if end > row:
                window.update(labels[row], scores[row], time=now)
            held = slice(max(end - settings["size"], np.searchsorted(times, now - max_age)), end)
            assert len(window) == len(labels[held])
        weights = 0.5 ** ((now - times[held]) / half_life)
        exact = brute_auc(labels[held], scores[held], weights)
        assert_estimates(window, exact, settings.get("epsilon", 0))


def test_a_pair_stays_for_exactly_the_duration():
    window = filled([1, 0], [0.9, 0.1], times=[0, 5], size=None, duration=10)
    window.advance(10)
    assert window.auc == 1
    window.advance(10.5)
    assert (window.auc, len(window), window.pairs_seen) == (None, 1, 2)


def test_decay_neither_overflows_nor_grows_on_an_endless_stream():
    labels, scores = stream("tied", 100_000)
    times = np.arange(100_000) / 4  # 25,000 half-lives
    weights = np.where(labels, 1e12, 1e-12)
    aucs = rolling_auc(labels, scores, weights=weights, times=times, half_life=1)
    assert np.isfinite(aucs[20:]).all()
    window = filled(labels, scores, weights, times, size=None, half_life=1)
    assert len(window) == 4 * HALF_LIVES_KEPT + 1
    window.update_many([1, 0], [0.2, 0.1], times=[1e300, 1e300])
    assert (window.auc, len(window)) == (1, 2)


def test_pruning_costs_at_most_the_share_of_each_class_that_it_drops():
    labels, scores = stream("random", 2000)
    times = np.arange(2000) / 40
    dropped = times < times[-1] - HALF_LIVES_KEPT
    weights = np.where(dropped, 1e7, 1)
    scores[dropped] *= -1
    decayed = weights * 0.5 ** (times[-1] - times)
    bound = 0
    for side in (labels == 0, labels == 1):
        bound += decayed[dropped & side].sum() / decayed[side].sum()
    window = filled(labels, scores, weights, times, size=None, half_life=1)
    assert bound / 20 < abs(window.auc - brute_auc(labels, scores, decayed)) <= bound


@pytest.mark.parametrize("settings", [{"duration": 900}, {"half_life": 20}])
def test_the_last_pairs_alone_restore_a_window(settings):
    labels, scores = stream("tied", 8000)
    columns = labels, scores, some_weights(2, 8000), np.arange(8000)
    window, restored = SlidingAUC(**settings), SlidingAUC(**settings)
    window.update_many(*columns)
    restored.update_many(*(column[-len(window) :] for column in columns))
    assert len(restored) == len(window)
    assert restored.auc == pytest.approx(window.auc, abs=1e-14)
    assert restored.variance == pytest.approx(window.variance, rel=1e-11)
