"""`compare_auc`, against DeLong's test as his paper writes it."""

from math import inf

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from auc_engine import compare_auc


def by_the_paper(labels, *models):
    """The difference and its standard error, from every positive against every negative."""
    wins = [(np.sign(it[labels, None] - it[None, ~labels]) + 1) / 2 for it in models]
    covariance = sum(
        np.cov([it.mean(axis) for it in wins]) / wins[0].shape[1 - axis] for axis in (0, 1)
    )
    return wins[0].mean() - wins[1].mean(), np.sqrt([1, -1] @ covariance @ [1, -1])


@pytest.mark.parametrize("decimals", [0, 1, 9])
@pytest.mark.parametrize("size", [12, 500])
def test_it_is_delongs_test_with_ties(size, decimals):
    rng = np.random.default_rng(size)
    labels, shared = np.arange(size) % 3 == 0, rng.normal(size=size)
    a, b = ((shared + rng.normal(size=size) + gap * labels).round(decimals) for gap in (1.5, 1))
    difference, error = by_the_paper(labels, a, b)
    result = compare_auc(labels, a, b, level=0.9)
    assert result.difference == pytest.approx(roc_auc_score(labels, a) - roc_auc_score(labels, b))
    assert result.z == pytest.approx(difference / error)
    assert result.p_value == pytest.approx(2 * norm.sf(abs(difference / error)))
    assert result.confidence_interval == pytest.approx(norm.interval(0.9, difference, error))
    assert compare_auc((2 * labels - 1).tolist(), b, a).z == pytest.approx(-result.z)


def test_no_variance_gives_no_nan():
    labels, right, wrong = [1, 1, 0, 0], [4, 3, 2, 1], [1, 2, 3, 4]
    assert compare_auc(labels, right, right) == (0, 0, 1, (0, 0))
    assert compare_auc(labels, wrong, right) == (-1, -inf, 0, (-1, -1))


@pytest.mark.parametrize(
    ("labels", "scores", "cause"),
    [
        ([1, 0, 0, 0], [1, 2, 3, 4], "at least 2 positives and 2 negatives"),
        ([1, 1, 0, 2], [1, 2, 3, 4], "row 3: a label must be"),
        ([1, 1, 0, 0], [1, 2, 3], "4 labels but 3 scores"),
        ([1, 1, 0, 0], [1, np.nan, 3, 4], "row 1: a score must be finite"),
    ],
)
def test_bad_input_is_named(labels, scores, cause):
    with pytest.raises(ValueError, match=cause):
        compare_auc(labels, [1, 2, 3, 4], scores)
