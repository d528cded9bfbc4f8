"""An update has a confidence interval only from as many pairs as make it hold."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests.pool.rig import Rig, draw


def latest(labels, scores, weights=None, **window):
    """The partition's update and the pooled one."""
    rig = Rig(1, window={"size": 10**5} | window, output={"every": 10**6})
    rig.send(labels, scores, weights)
    pooled = rig.publish()
    return [*rig.processors[0].latest_updates(), pooled]


def ranked(positives, auc, negatives=1000):
    """Each positive outranks about this share of the negatives."""
    places = (
        np.linspace(2 * auc - 1, 1, positives) if auc > 0.5 else np.linspace(0, 2 * auc, positives)
    )
    scores = [*np.linspace(0, 1, negatives).tolist(), *places.tolist()]
    return [0] * negatives + [1] * positives, scores


@pytest.mark.parametrize(
    ("positives", "auc", "is_published"),
    [
        (2, 0.99, False),
        (29, 0.7, False),
        (30, 0.7, True),
        (55, 0.95, False),
        (65, 0.95, True),
        (55, 0.05, False),
        (250, 0.99, False),
        (350, 0.99, True),
    ],
)
@pytest.mark.parametrize("flipped", [False, True], ids=["few positives", "few negatives"])
def test_it_takes_more_pairs_the_nearer_the_auc_is_to_an_end(positives, auc, is_published, flipped):
    labels, scores = ranked(positives, auc)
    if flipped:
        labels, scores = [1 - it for it in labels], [-it for it in scores]
    assert roc_auc_score(labels, scores) == pytest.approx(auc, abs=0.001)
    for update in latest(labels, scores):
        assert (update["confidence_interval"] is not None) == is_published


def test_the_estimators_error_does_not_pass_for_misranked_pairs():
    updates = latest(*ranked(100, 0.98), epsilon=2)
    assert [update["confidence_interval"] for update in updates] == [None, None]


@pytest.mark.parametrize("cause", ["weights", "decay"])
def test_pairs_count_by_their_effective_number(cause):
    labels, scores = draw(np.random.default_rng(0), 400, 0.7)
    weights = [100 if cause == "weights" and n < 20 else 1 for n in range(400)]
    for update in latest(labels, scores, weights, half_life="14s" if cause == "decay" else None):
        assert min(update["positives"], update["negatives"]) > 150
        assert update["confidence_interval"] is None


@pytest.mark.parametrize(("auc", "positives"), [(0.9, 3), (0.9, 10), (0.99, 40), (0.9, 100)])
def test_few_updates_have_an_interval_that_misses_the_true_auc(auc, positives):
    pairs = 5 * positives
    rig = Rig(1, window={"size": pairs}, output={"every": pairs})
    rig.pairs(200 * pairs, auc, positive_rate=0.2)
    intervals = [update["confidence_interval"] for update in rig.updates]
    assert len(intervals) == 200
    assert sum(not low <= auc <= high for low, high in filter(None, intervals)) <= 20
    assert all(intervals) == (positives == 100)


def test_an_alert_needs_no_interval():
    rig = Rig(1, alerts={"below": 0.9, "min_per_class": 10})
    labels, scores = ranked(20, 0.05, negatives=20)
    rig.send(labels, scores)
    (alert,) = rig.alerts
    assert (alert["state"], alert["confidence_interval"]) == ("firing", None)
