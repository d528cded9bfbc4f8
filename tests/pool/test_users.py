"""`predictions.user`: the interval allows for users, and none of them decides an alert."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks.alerts.incidents import CLICK_ALERTS, click_run
from benchmarks.alerts.traffic import START_MS, Events, Run, clicks
from tests.pool.rig import Rig, draw
from worker.core.pool.shard.rows import Rows
from worker.core.pool.shard.users import Users

ALERTS = {"below": 0.8, "drop": 0.05, "sudden_drop": 0.05, "forecast_drop": 0.05}


def crowd(rng, count, auc, start):
    labels, scores = map(np.array, draw(rng, count, auc))
    return Events(
        START_MS + start + np.arange(count),
        scores,
        labels,
        None,
        rng.integers(2, 10**6, size=count),
    )


def with_bot(events, every, scores_of):
    is_bot = np.arange(len(events)) % every == 0
    events.users[is_bot], events.scores[is_bot] = 1, scores_of(events.labels[is_bot])
    return events


def run_of(**tables):
    tables = {"window": {"pooled_size": 4000}, "forecast": {"size": 1000}} | tables
    return Run(predictions={"user": "user"}, alerts=ALERTS, **tables)


@pytest.mark.parametrize(
    "scores_of", [lambda it: 3.0 - 6 * it, lambda it: 40 * it - 20.0, np.ones_like]
)
def test_one_user_with_half_of_the_traffic_raises_nothing(scores_of):
    rng = np.random.default_rng(0)
    run = run_of().send(crowd(rng, 10_000, 0.88, 0))
    run.send(with_bot(crowd(rng, 10_000, 0.88, 10_000), 2, scores_of))
    assert run.send(crowd(rng, 5000, 0.88, 20_000)).alerts == []


@pytest.mark.parametrize("join", [{}, {"settle": True, "grace": "0s"}], ids=["at once", "settled"])
def test_nor_does_it_hide_a_fall(join):
    rng = np.random.default_rng(0)
    run = run_of(join={"max_delay": "1s"} | join).send(crowd(rng, 10_000, 0.88, 0))
    run.send(with_bot(crowd(rng, 8000, 0.6, 10_000), 2, lambda it: 40 * it - 20.0))
    assert {it["alert"] for it in run.alerts} >= {"below", "drop", "sudden_drop"}
    assert "with each user's weight limited" in run.fired("drop")[0]["message"]


def test_a_restart_after_every_commit_changes_no_look():
    def run(restarts):
        rig = Rig(predictions={"user": "user"}, alerts={"drop": 0.05}, window={"size": 500})
        for step in range(60):
            rig.pairs(70, 0.9 if step < 40 else 0.7)
            if restarts:
                rig.restart()
        return [
            (it["pairs_seen"], np.round(it["confidence_interval"] or 0, 9).tolist())
            for it in rig.updates
        ]

    updates = run(restarts=False)
    assert updates == run(restarts=True)
    assert any(pairs % 50 for pairs, _ in updates), "no alert made an update"


def test_bots_page_unless_the_user_is_named():
    events = clicks(np.random.default_rng(0), share=0.4)
    assert click_run(True, alerts=CLICK_ALERTS).send(events).pages() == []
    events.users = None
    assert len(click_run(False, alerts=CLICK_ALERTS).send(events).pages()) >= 3


def test_repeating_each_users_pair_does_not_narrow_the_interval():
    events = crowd(np.random.default_rng(0), 500, 0.8, 0)

    def width(events, **predictions):
        run = Run(predictions=predictions, output={"every": len(events)}).send(events)
        run.processor.publish_changed()
        own = run.processor.latest_updates()[0]["confidence_interval"]
        assert (own is None) == bool(predictions), "a partition's window does not know its users"
        return np.ptp(run.updates[-1]["confidence_interval"])

    repeated = events[np.arange(500).repeat(10)]
    assert width(repeated, user="user") == pytest.approx(width(events), rel=0.07)
    assert width(repeated) < width(events) / 3


def rows_of(**columns):
    rows = Rows(len(columns["score"]))
    for name, column in columns.items():
        rows.table()[name] = column
    return rows


def test_the_fair_auc_is_scikit_learns_with_each_users_pairs_of_a_class_counted_as_one():
    """Of these users, 0 is nobody, so each of its pairs counts in full."""
    rng = np.random.default_rng(0)
    users, labels = rng.zipf(1.5, 600) % 60, rng.random(600) < 0.3
    scores, weights = (rng.normal(size=600) + labels).round(1), rng.integers(1, 4, 600)
    pairs = np.array(
        [((users == u) & (labels == y)).sum() for u, y in zip(users, labels, strict=True)]
    )
    fair = np.where(users, weights / pairs, weights)
    rows = rows_of(score=scores, weight=weights, positive=labels, user=users)
    assert Users(rows).weigh(rows).table()["weight"] == pytest.approx(fair)
    expected = roc_auc_score(labels, scores, sample_weight=fair)
    assert Users(rows).clustering(1e-6).fair.auc == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("count", range(1, 9))
def test_the_shares_under_edges(count):
    scores, edges = np.arange(-1, 9, 0.5), list(range(count))
    expected = [np.average(scores <= it, weights=scores + 2) for it in edges]
    assert rows_of(score=scores, weight=scores + 2).shares_under(edges) == pytest.approx(expected)


def test_the_variance_is_the_jackknifes_over_users():
    rng = np.random.default_rng(0)
    users = rng.integers(1, 400, size=1500)
    labels = rng.random(1500) < rng.random(400)[users]
    scores = (rng.normal(size=400)[users] + rng.normal(size=1500) + labels).round(1)
    credit = (np.sign(scores[labels, None] - scores[~labels]) + 1) / 2
    each = [credit[users[labels] != it][:, users[~labels] != it].mean() for it in set(users)]
    found = Users(rows_of(score=scores, weight=1, positive=labels, user=users)).clustering(1e-6)
    assert found.design_effect * 1e-6 == pytest.approx(np.var(each) * (len(each) - 1), rel=0.1)
