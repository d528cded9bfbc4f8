"""`SlidingMulticlassAUC`, against scikit-learn on its ten digits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import confusion_matrix

from auc_engine import SlidingMulticlassAUC
from tests.outside import of_classes


@pytest.fixture(scope="module")
def digits():
    """A weak model's probabilities. It sees so little that many tie."""
    images, labels = load_digits(return_X_y=True)
    seen = images[:, [21, 26, 36, 42]] // 6
    return labels, LogisticRegression(max_iter=500).fit(seen, labels).predict_proba(seen)


@pytest.mark.parametrize("settings", [{}, {"duration": 500}, {"half_life": 300}])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("absent", [None, 3])
def test_it_equals_scikit_learn(digits, settings, is_weighted, absent):
    labels, scores = (it[digits[0] != absent] for it in digits)
    times = np.arange(len(labels))
    weights = 1.0 + is_weighted * (times % 3)
    window = SlidingMulticlassAUC(range(10), 1000, **settings)
    window.update_many(labels[:-20], scores[:-20], weights[:-20], times[:-20])
    for at in range(-20, 0):
        window.update(labels[at], dict(enumerate(scores[at])), weights[at], times[at])
    labels[-5] = 9
    window.relabel(len(labels) - 5, 9)
    window = pickle.loads(pickle.dumps(window))
    weights = weights * 2 ** ((times - times[-1]) / settings.get("half_life", np.inf))
    labels, scores, weights = (it[-len(window) :] for it in (labels, scores, weights))
    expected, each = of_classes(labels, scores, weights)
    assert {name: getattr(window, name) for name in expected} == pytest.approx(expected)
    assert [it.auc for it in window.classes.values()] == pytest.approx(each)
    matrix = confusion_matrix(labels, scores.argmax(1), labels=range(10), sample_weight=weights)
    assert window.confusion_matrix() == pytest.approx(matrix)


def test_a_whole_weight_counts_in_the_ovo_auc_as_so_many_pairs(digits):
    weights, window = 1 + np.arange(len(digits[0])) % 3, SlidingMulticlassAUC(range(10), 2000)
    window.update_many(*digits, weights)
    repeated = [it.repeat(weights, axis=0) for it in (*digits, np.ones(len(weights)))]
    assert window.ovo_auc == pytest.approx(of_classes(*repeated)[0]["ovo_auc"])


def test_with_epsilon_the_bounds_hold_the_exact_mean(digits):
    window = SlidingMulticlassAUC(range(10), 2000, epsilon=0.2)
    window.update_many(*digits)
    exact = of_classes(*digits, np.ones(len(window)))[0]["auc"]
    assert window.bounds[0] < exact < window.bounds[1]
    assert 0 < abs(window.auc - exact) <= 0.1 * exact


def test_losses_need_probabilities_that_add_up_to_one(digits):
    window = SlidingMulticlassAUC(range(10), 2000)
    assert (window.auc, window.accuracy, window.ovo_auc, window.log_loss) == (None,) * 4
    window.update_many(digits[0], digits[1] / 2)
    assert window.auc > 0.8
    assert window.log_loss is window.brier is window.normalized_entropy is None


@pytest.mark.parametrize(
    ("label", "scores", "weight", "message"),
    [
        ("d", [1, 2, 3], 1, "'d' is none of the classes"),
        ("a", [1, 2], 1, "needs 3 finite scores"),
        ("a", [1, 2, np.nan], 1, "needs 3 finite scores"),
        ("a", {"a": 1, "b": 2, "d": 3}, 1, "each class, and no other"),
        ("a", [1, 2, 3], -1, "a weight must be"),
    ],
)
def test_a_bad_pair_changes_no_class(label, scores, weight, message):
    window = SlidingMulticlassAUC("abc", 9)
    with pytest.raises(ValueError, match=message):
        window.update(label, scores, weight)
    assert [len(it) for it in window.classes.values()] == [0, 0, 0]


def test_pandas_scores_that_name_the_classes_in_another_order_are_refused():
    window = SlidingMulticlassAUC(["b", "a"], 9)
    table = pd.DataFrame({"a": [0.9, 0.2], "b": [0.1, 0.8]})
    with pytest.raises(ValueError, match="in another order"):
        window.update_many(pd.Series(["a", "b"]), table)
    with pytest.raises(ValueError, match="in another order"):
        window.update("a", table.iloc[0])
    window.update_many(pd.Series(["a", "b"]), table[list(window.classes)])
    window.update("a", table.iloc[0][list(window.classes)])
    assert (len(window), window.auc) == (3, 1)


def test_an_empty_batch_adds_nothing():
    window = SlidingMulticlassAUC("abc", 9)
    window.update_many([], [])
    assert len(window) == 0
