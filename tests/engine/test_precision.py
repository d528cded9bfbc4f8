"""Average precision and the rates at a threshold, against scikit-learn."""

import numpy as np
import pytest
from sklearn.metrics import average_precision_score, confusion_matrix

from auc_engine import SlidingAUC
from tests.engine.reference import KINDS, stream, tall_window


def expected_rates(labels, scores, weights, threshold):
    table = confusion_matrix(labels, scores >= threshold, labels=[0, 1], sample_weight=weights)
    rejections, false_alarms, misses, hits = table.ravel().tolist()
    shares = (hits, false_alarms), (hits, misses), (false_alarms, rejections)
    return [pytest.approx(a / (a + b), rel=1e-12) if a + b else None for a, b in shares]


@pytest.mark.parametrize("settings", [{}, {"epsilon": 0.2}, {"half_life": 50}], ids=str)
@pytest.mark.parametrize("spread", [0, 1, 24], ids=["unweighted", "weighted", "extreme"])
@pytest.mark.parametrize("kind", KINDS)
def test_they_match_scikit_learn_as_the_window_slides(kind, spread, settings):
    (labels, scores), rng = stream(kind, 400, seed=spread), np.random.default_rng(0)
    weights = 10 ** (spread * (rng.random(400) - 0.5)) * (rng.random(400) > 0.1 * bool(spread))
    window, times = tall_window(150, **settings), np.arange(400)
    for end in range(50, 401, 50):
        new, held = slice(end - 50, end), slice(max(0, end - 150), end)
        window.update_many(labels[new], scores[new], weights[new], times[new])
        decayed = weights[held] * 2 ** ((times[held] - end) / settings.get("half_life", np.inf))
        pairs = labels[held], scores[held]
        if decayed[labels[held] == 1].any():
            expected = average_precision_score(*pairs, sample_weight=decayed)
            assert window.average_precision == pytest.approx(expected, abs=1e-12)
        else:
            assert window.average_precision is None
        for threshold in *rng.choice(scores[held], 2), scores.min() - 1, scores.max() + 1:
            assert list(window.rates(threshold)) == expected_rates(*pairs, decayed, threshold)


def test_an_empty_window_has_none_and_a_threshold_is_a_score():
    window = SlidingAUC(4)
    assert (window.average_precision, *window.rates(0)) == (None,) * 4
    window.update_many([1, 0, 1], [-0.0, 0.0, -1])
    assert window.rates(0)._asdict() == {"precision": 0.5, "recall": 0.5, "false_positive_rate": 1}
    with pytest.raises(ValueError, match="finite"):
        window.rates(float("nan"))
