"""DeLong's variance and interval."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.engine.reference import KINDS, brute_variance, filled, near, stream, tall_window


@pytest.mark.parametrize("epsilon", [0, 0.3])
@pytest.mark.parametrize("kind", KINDS)
def test_the_variance_is_delongs_however_seldom_it_is_read(kind, epsilon):
    labels, scores = stream(kind, 600)
    window = tall_window(80, epsilon)
    for row in range(600):
        window.update(labels[row], scores[row])
        if row < 200 or row % 23 == 0:
            held = slice(max(0, row - 79), row + 1)
            expected = brute_variance(labels[held], scores[held])
            assert window.variance == near(expected, rel=1e-12, abs=1e-25)


def test_a_case_worked_by_hand():
    # The positives' places are 1/3, 5/6 and 1, and the negatives' are 1, 2/3 and 1/2.
    window = filled([1, 1, 1, 0, 0, 0], [2, 4, 5, 1, 3, 4])
    assert window.variance == pytest.approx((13 / 108 + 7 / 108) / 3)
    reach = norm.ppf(0.75) * window.variance**0.5
    assert window.confidence_interval(0.5) == pytest.approx((13 / 18 - reach, 13 / 18 + reach))
    assert window.confidence_interval()[1] == 1


def test_one_misranked_pair_among_many_is_not_lost_to_rounding():
    half = 200_000
    labels = np.repeat([0, 1], half)
    labels[[half - 1, half]] = 1, 0
    assert filled(labels, np.arange(2 * half)).variance == pytest.approx(2 / half**4, rel=1e-6)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("scores", [np.arange(3000), -np.arange(3000), np.zeros(3000)])
def test_no_spread_gives_no_interval(scores, weighted):
    weights = np.random.default_rng(0).random(3000) if weighted else None
    window = filled(np.arange(3000) > 1234, scores, weights)
    assert window.auc in (0, 0.5, 1)
    assert (window.variance, window.confidence_interval()) == (0, None)


@pytest.mark.parametrize("weights", [[1, 0, 1, 1], [100, 1, 1, 1]])
def test_under_two_effective_pairs_give_no_variance(weights):
    window = filled([1, 1, 0, 0], [0.9, 0.2, 0.3, 0.1], weights)
    assert window.auc is not None
    assert window.variance is window.confidence_interval() is None


def test_the_scale_of_a_class_does_not_matter():
    labels, scores = stream("tied", 2000)
    scaled = filled(labels, scores, np.where(labels, 0.1, 700))
    assert scaled.variance == pytest.approx(filled(labels, scores).variance, rel=1e-12)


def test_the_interval_of_an_estimate_holds_it_and_delongs():
    labels, scores = stream("random", 50_000)
    low, high = filled(labels, scores).confidence_interval()
    window = filled(labels, scores, epsilon=5)
    assert window.auc < low
    assert window.confidence_interval() == (window.auc, high)


@pytest.mark.parametrize("design", ["plain", "down-sampled", "decayed"])
def test_the_interval_covers_the_true_auc_as_often_as_it_says(design):
    aucs, variances, covered = [], [], 0
    truth = norm.cdf(0.5**0.5)
    for seed in range(1000):
        labels, scores = stream("random", 1200, seed)
        if design == "down-sampled":  # three in four low-scoring negatives are not logged
            weights = np.where((labels == 0) & (scores < 0.3), 4, 1)
            kept = np.random.default_rng([seed, 1]).random(1200) < 1 / weights
            window = filled(labels[kept], scores[kept], weights[kept])
        else:
            half_life = 200 if design == "decayed" else None
            window = filled(labels, scores, times=np.arange(1200), half_life=half_life)
        low, high = window.confidence_interval(0.95)
        covered += low <= truth <= high
        aucs.append(window.auc)
        variances.append(window.variance)
    assert 925 <= covered <= 975
    assert np.mean(variances) == pytest.approx(np.var(aucs), rel=0.14)
