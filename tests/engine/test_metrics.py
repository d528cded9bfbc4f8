"""The window's further metrics, against outside implementations."""

import pickle

import numpy as np
import pytest
from scipy.stats import ks_2samp

from auc_engine import SlidingAUC
from tests.outside import of_two_classes, within_users

SUMS = "log_loss", "brier", "calibration", "normalized_entropy"


def read(window, names, max_fpr=0.01):
    values = {name: getattr(window, name) for name in names}
    return {name: it(max_fpr) if callable(it) else it for name, it in values.items()}


def stream(seed, pairs, decimals=2, rate=0.3):
    rng = np.random.default_rng(seed)
    labels = rng.random(pairs) < rate
    scores = (1 / (1 + np.exp(1 - 2 * rng.normal(labels)))).round(decimals)
    return rng, labels, scores


@pytest.mark.parametrize("settings", [{}, {"epsilon": 0.1}, {"duration": 700}, {"half_life": 5}])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("decimals", "rate", "max_fpr"), [(1, 0.3, 0.1), (9, 0.05, 0.01), (2, 0.9, 1)]
)
def test_each_equals_an_outside_one(settings, is_weighted, decimals, rate, max_fpr):
    rng, labels, scores = stream(decimals, 3000, decimals, rate)
    weights = rng.choice([0, 0.5, 1, 7], 3000) if is_weighted else np.ones(3000)
    users, times = rng.integers(12, size=3000), np.arange(3000.0)
    window = SlidingAUC(1200, **settings)
    for rows in np.array_split(np.arange(3000), 5):
        window.update_many(labels[rows], scores[rows], weights[rows], times[rows], users[rows])
        assert window.log_loss > 0  # so that the sums are kept from early on
    for position in range(2950, 3000, 7):
        labels[position] ^= True
        window.relabel(position, labels[position])
    weights = weights * 2 ** ((times - times[-1]) / settings.get("half_life", np.inf))
    held = [it[-len(window) :] for it in (labels, scores, weights, users)]
    expected = of_two_classes(*held[:3], max_fpr) | within_users(*held)
    del expected["auc"]
    assert read(window, expected, max_fpr) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_ks_is_scipys_also_for_a_reversed_model():
    _, labels, scores = stream(0, 500)
    window = SlidingAUC(500)
    window.update_many(labels, -scores)
    assert window.ks == pytest.approx(ks_2samp(scores[labels], scores[~labels]).statistic)
    assert window.h_measure == pytest.approx(0, abs=1e-3)


def test_a_whole_weight_counts_in_the_h_measure_as_so_many_pairs():
    rng, labels, scores = stream(1, 400)
    weights, window = rng.integers(1, 5, 400), SlidingAUC(400)
    window.update_many(labels, scores, weights)
    repeated = labels.repeat(weights), scores.repeat(weights), np.ones(weights.sum())
    assert window.h_measure == pytest.approx(of_two_classes(*repeated)["h_measure"])


def test_sums_are_the_same_to_the_last_bit_whatever_has_left():
    rng, labels, scores = stream(2, 20_000, 12)
    weights = 10 ** rng.uniform(-12, 12, 20_000)
    weights[-100:] = 1e-12
    old, new = SlidingAUC(100), SlidingAUC(100)
    assert read(old, SUMS) == dict.fromkeys(SUMS)
    old.update_many(labels, scores, weights)
    new.update_many(labels[-100:], scores[-100:], weights[-100:])
    assert read(old, SUMS) == read(new, SUMS)


@pytest.mark.parametrize("score", [-1e-9, 1.0000001])
def test_sums_are_none_for_just_as_long_as_a_score_is_no_probability(score):
    window = SlidingAUC(3)
    window.update_many([1, 0, 1], [score, 0.25, 0.75])
    assert read(window, SUMS) == dict.fromkeys(SUMS)
    window.update(0, 0.25)
    assert window.brier == 1 / 16


def test_one_class_gives_none_where_it_must():
    window = SlidingAUC(9)
    window.update_many([0, 0], [0.5, 0.5], users=["a", "a"])
    undefined = "calibration", "normalized_entropy", "ks", "h_measure", "user_auc", "mean_user_auc"
    undefined += "partial_auc", "recall_at_fpr"
    assert read(window, undefined) == dict.fromkeys(undefined)
    assert window.brier == 0.25


def test_a_model_that_only_tells_users_apart_has_no_skill_within_them():
    rng = np.random.default_rng(3)
    users = rng.integers(200, size=20_000)
    keenness = rng.random(200)[users]
    window = SlidingAUC(20_000)
    window.update_many(rng.random(20_000) < keenness, keenness, users=users)
    assert window.auc > 0.8
    assert window.user_auc == window.mean_user_auc == 0.5


def test_users_of_any_kind_are_told_apart_and_survive_a_pickle():
    users = ["a", b"b", 0, -1, 2**70, np.int8(3), None]
    window = SlidingAUC(100)
    for number, user in enumerate(users):
        window.update(1, number, user=user)
        window.update(0, number + (-0.5 if number else 0.5), user=user)
    assert window.user_auc == 5 / 6
    copy = pickle.loads(pickle.dumps(window))
    copy.update(0, -1, user="a")
    assert copy.mean_user_auc == 5.5 / 6
    assert window.__reduce__()[2]["version"] == 2
    assert SlidingAUC(1).__reduce__()[2]["version"] == 1


def test_one_user_with_sorted_scores_makes_no_deep_tree():
    window = SlidingAUC(200_000)
    window.update_many(np.arange(300_000) % 2, np.arange(300_000), users=np.ones(300_000, int))
    assert window.user_auc == window.auc


def test_bad_arguments_are_refused_and_change_nothing():
    window = SlidingAUC(9)
    with pytest.raises(TypeError, match="a user must be text or a whole number, not float"):
        window.update(1, 0.5, user=1.5)
    with pytest.raises(ValueError, match="2 labels but 1 users"):
        window.update_many([1, 0], [0.5, 0.5], users=[1])
    for rate in 0, 1.5:
        with pytest.raises(ValueError, match="max_fpr must be"):
            window.partial_auc(rate)
    assert not len(window)
