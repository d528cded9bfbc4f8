"""`alerts.sudden_drop` sees a fall in the latest pairs, however long the window is."""

from datetime import datetime

import numpy as np
import pytest

from tests.pool.rig import SECOND, Rig, draw
from worker.core.record import LABEL, Record


def rig_of(size=100_000, **alerts):
    window, output = {"size": size, "pooled_size": size}, {"every": 10**6}
    return Rig(2, window=window, output=output, alerts={"sudden_drop": 0.05, **alerts})


def events(rig):
    return [(alert["alert"], alert["state"]) for alert in rig.alerts]


@pytest.mark.parametrize("size", [500, 100_000])
@pytest.mark.parametrize("rate", [0.5, 0.05])
@pytest.mark.parametrize(("auc", "rarer"), [(0.5, 150), (0.8, 2000)])
def test_a_fall_is_caught_and_dated_and_a_recovery_resolves_it(size, rate, auc, rarer):
    rig = rig_of(size)
    rig.pairs(int(3000 / rate), 0.9, positive_rate=rate)
    assert events(rig) == []
    fell_at = rig.now
    rig.pairs(int(rarer / rate), auc, positive_rate=rate)
    [alert] = rig.alerts
    assert (alert["auc"], alert["reference"]) == pytest.approx(
        (auc, 0.9), abs=0.15 if auc == 0.5 else 0.04
    )
    late_ms = datetime.fromisoformat(alert["began"]).timestamp() * 1000 - fell_at
    assert abs(late_ms) < rarer / rate * SECOND / 4
    rig.pairs(int(1500 / rate), 0.9, positive_rate=rate)
    assert events(rig) == [("sudden_drop", "firing"), ("sudden_drop", "resolved")]


@pytest.mark.parametrize("auc", [0.5, 0.7, 0.9, 0.9999])
def test_a_steady_model_or_a_small_fall_raises_nothing(auc):
    rig = rig_of()
    rig.pairs(10_000, auc)
    rig.pairs(20_000, auc - 0.02)
    assert rig.alerts == []


def test_restarts_change_nothing():
    rigs = rig_of(), rig_of()
    for rig in rigs:
        for auc in [0.9] * 30 + [0.7] * 15 + [0.9] * 50:
            rig.pairs(150, auc, positive_rate=0.1, weights=(3, 1))
            if rig is rigs[1]:
                rig.restart()
    assert len(rigs[0].alerts) == 2
    assert rigs[0].alerts == rigs[1].alerts


def test_a_reference_that_is_set_needs_no_good_past_and_accepts_a_level():
    rig = rig_of(reference=0.9)
    rig.pairs(2000, 0.7)
    assert events(rig) == [("sudden_drop", "firing")]
    rig.restart(alerts={"sudden_drop": 0.05, "reference": 0.7})
    rig.pairs(6000, 0.7)
    assert events(rig)[1:] == [("sudden_drop", "resolved")]


def test_turning_it_off_ends_its_alert():
    rig = rig_of(reference=0.9)
    rig.pairs(2000, 0.7)
    rig.restart(alerts={})
    rig.pairs(10, 0.7)
    assert rig.alerts[-1]["reason"] == "disabled"


def test_a_batch_of_corrections_is_no_fall():
    rig = rig_of()
    labels, scores = draw(rig.rng, 10_000, 0.9, 0.3)
    rig.send(labels, scores)
    flipped = [Record(LABEL, 0, rig.now, b"%d" % n, positive=not labels[n]) for n in range(200)]
    rig.take(flipped)
    rig.pairs(100, 0.9, positive_rate=0.3)
    rig.has_unpublished()
    assert (rig.updates[-1]["join"]["corrections"], rig.alerts) == (200, [])


@pytest.mark.parametrize("alerts", [{}, {"reference": 0.9}])
def test_rare_heavy_pairs_are_no_fall_and_hide_none(alerts):
    def send(pairs, auc):
        labels, scores = map(np.array, draw(rig.rng, pairs, auc, 0.05))
        weights = np.where(labels | (scores > np.quantile(scores, 0.8)), 1.0, 100.0)
        kept = rig.rng.random(pairs) < 1 / weights
        rig.send(*(it[kept].tolist() for it in (labels, scores, weights)))

    rig = rig_of(**alerts)
    send(200_000, 0.9)
    assert rig.alerts == []
    send(30_000, 0.5)
    assert events(rig) == [("sudden_drop", "firing")]


@pytest.mark.parametrize("direction", [1, -1])
def test_uploads_sorted_by_score_are_no_fall_and_hide_none(direction):
    def upload(auc):
        labels, scores = map(np.array, draw(rig.rng, 2000, auc))
        order = np.argsort(direction * scores)
        rig.now += 3600 * SECOND
        rig.send(labels[order].tolist(), scores[order].tolist(), gap=1)

    rig = rig_of()
    rig.pairs(5000, 0.9)
    for _ in range(5):
        upload(0.9)
    assert rig.alerts == []
    for _ in range(3):
        upload(0.5)
    assert events(rig) == [("sudden_drop", "firing")]
