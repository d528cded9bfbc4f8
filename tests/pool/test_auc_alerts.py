import numpy as np
import pytest
from pydantic import ValidationError

from tests.pool.rig import DAY, Rig, draw
from worker.core.record import LABEL, Record

WINDOW = 2000  # pooled: the rig has two partitions of 1,000
DROP = {"drop": 0.05}


def firing(kind):
    return [(kind, "firing")]


def cycle(kind):
    return [(kind, "firing"), (kind, "resolved")]


@pytest.mark.parametrize(("kind", "limit"), [("below", 0.85), ("drop", 0.05)])
def test_a_breakdown_fires_once_and_resolves_once(kind, limit):
    rig = Rig(alerts={kind: limit})
    rig.pairs(3 * WINDOW, 0.9)
    assert rig.alerts == []
    rig.pairs(WINDOW, 0.75)
    assert rig.events() == firing(kind)
    rig.pairs(3 * WINDOW, 0.75)
    assert rig.pool.open_alerts() == rig.alerts
    rig.pairs(2 * WINDOW, 0.9)
    assert rig.events() == cycle(kind)
    assert rig.pool.open_alerts() == []

    fired, resolved = rig.alerts
    assert fired["confidence_interval"][1] < fired["threshold"] + 0.01
    assert fired["threshold"] == pytest.approx(0.85, abs=0.015)
    assert f"{fired['auc']:.3f}" in fired["message"]
    assert resolved["since"] == fired["time"] < resolved["time"]
    assert (fired["sequence"], resolved["sequence"]) == (1, 2)


@pytest.mark.parametrize(
    ("tables", "traffic"),
    [
        ({"window": {"size": 1000, "epsilon": 0.5}}, {}),
        ({"window": {"duration": "2000s"}}, {}),
        ({"window": {"half_life": "700s"}}, {}),
        ({"window": {"size": 5000}}, {"positive_rate": 0.02, "scale": 5}),
        ({}, {"weights": (20, 1)}),
        ({"join": {"settle": True, "max_delay": "10s", "grace": "1s"}}, {}),
    ],
    ids=["epsilon", "duration", "decay", "rare positives", "weights", "settle"],
)
def test_every_kind_of_window_is_quiet_at_the_limit_and_notices_a_breakdown(tables, traffic):
    rig = Rig(alerts={"below": 0.85, "drop": 0.05}, **tables)
    traffic = dict(traffic)
    length = WINDOW * traffic.pop("scale", 1)
    rig.pairs(6 * length, 0.85, **traffic)
    assert rig.alerts == []
    rig.pairs(length, 0.6, **traffic)
    assert sorted(rig.events()) == firing("below") + firing("drop")
    rig.pairs(3 * length, 0.9, **traffic)
    assert sorted(rig.events()) == cycle("below") + cycle("drop")


def test_a_few_heavy_pairs_are_not_mistaken_for_many():
    rig = Rig(alerts={"below": 0.85, "drop": 0.01})
    labels, scores = draw(rig.rng, 20 * WINDOW, 0.85)
    rig.send(labels, scores, rig.rng.lognormal(0, 2.5, len(labels)).tolist())
    assert min(update["auc"] or 1 for update in rig.updates[20:]) < 0.75
    assert rig.alerts == []


@pytest.mark.parametrize("scores", [[0.99, 0.99], [0.9, 0.1]], ids=["constant", "reversed"])
def test_a_model_whose_auc_has_no_variance_fires(scores):
    rig = Rig(alerts={"below": 0.8})
    rig.send([0, 1] * 100, scores * 100, to=0)
    assert rig.events() == firing("below")


def test_too_few_of_a_class_are_no_evidence():
    rig = Rig(1, alerts={"below": 0.9, "min_per_class": 50})
    rig.send([1] * 49 + [0] * 451, [0.1] * 49 + [0.9] * 451)
    assert rig.alerts == []
    rig.send([1] * 100, [0.1] * 100)
    assert rig.events() == firing("below")


@pytest.mark.parametrize("alerts", [{"below": 0.85}, {"drop": 0.05, "reference": 0.9}])
@pytest.mark.parametrize("auc", [0.81, 0.85])
def test_an_auc_that_hovers_at_the_limit_does_not_flap(alerts, auc):
    rig = Rig(alerts=alerts)
    rig.pairs(25 * WINDOW, auc)
    under = np.array([update["auc"] < auc for update in rig.updates])
    assert np.count_nonzero(np.diff(under)) > 20
    assert len(rig.alerts) <= 1


def test_a_fall_well_short_of_drop_is_no_alert():
    rig = Rig(alerts=DROP)
    rig.pairs(5 * WINDOW, 0.9)
    rig.pairs(15 * WINDOW, 0.87)
    assert rig.alerts == []


def test_the_reference_does_not_sink_with_a_slow_decline():
    rig = Rig(alerts=DROP)
    for auc in np.linspace(0.9, 0.8, 40):
        rig.pairs(WINDOW, auc)
    assert rig.events() == firing("drop")
    assert rig.alerts[0]["reference"] == pytest.approx(0.9, abs=0.012)


@pytest.mark.parametrize("seed", range(3))
def test_the_reference_outlasts_a_rise_in_positives(seed):
    rig = Rig(seed=seed, window={"size": 5000}, output={"every": 10**6}, alerts=DROP)
    rig.pairs(60_000, 0.9, positive_rate=0.01)
    rig.pairs(30_000, 0.86, positive_rate=0.15)
    rig.pairs(30_000, 0.82, positive_rate=0.15)
    assert rig.events() == firing("drop")


@pytest.mark.parametrize("pooled_size", [None, 10_000])
@pytest.mark.parametrize("positive_rate", [0.5, 0.02])
def test_corrections_alone_fire_and_resolve(positive_rate, pooled_size):
    """With `pooled_size`, most of the pairs have left their partitions' own windows."""
    window = {"size": 100 if pooled_size else 5000, "pooled_size": pooled_size}
    rig = Rig(window=window, output={"every": 10**6}, alerts={"below": 0.85, "drop": 0.05})
    rig.pairs(40_000, 0.9, positive_rate=positive_rate)
    labels, scores = draw(rig.rng, 10_000, 0.9, positive_rate)
    rig.send(labels, scores)
    wrong = rig.rng.choice(10_000, int(8000 * positive_rate), replace=False).tolist()
    for is_undone, events in (False, firing), (True, cycle):
        ids = [(b"%d" % (40_000 + n), labels[n] == is_undone) for n in wrong]
        rig.take([Record(LABEL, 0, rig.now, id, positive=label) for id, label in ids])
        assert sorted(rig.events()) == events("below") + events("drop")
    assert {alert["pairs_seen"] for alert in rig.alerts} == {50_000}


def test_a_breakdown_is_caught_while_the_first_window_is_still_filling():
    rig = Rig(window={"size": 10**6}, alerts=DROP)
    rig.pairs(5000, 0.9)
    rig.pairs(10_000, 0.7)
    assert rig.events() == firing("drop")


def test_a_lucky_start_does_not_become_the_reference():
    rig = Rig(1, window={"size": WINDOW}, alerts=DROP)
    rig.pairs(90, 0.9999)
    rig.pairs(3 * WINDOW, 0.88)
    rig.pairs(WINDOW, 0.7)
    assert rig.events() == firing("drop")
    assert rig.alerts[0]["reference"] == pytest.approx(0.88, abs=0.015)


@pytest.mark.parametrize(("windows", "events"), [(1, []), (9, firing("drop"))])
def test_the_reference_rises_to_a_level_that_lasts(windows, events):
    rig = Rig(alerts=DROP)
    rig.pairs(5 * WINDOW, 0.8)
    rig.pairs(windows * WINDOW, 0.95)
    rig.pairs(6 * WINDOW, 0.8)
    assert rig.events() == events


def test_the_level_of_the_first_partition_to_report_is_not_the_reference():
    rig = Rig(alerts=DROP)
    for turn in range(20):
        labels, scores = draw(rig.rng, 500, 0.95)
        rig.send(labels, [score + 10 * (turn % 2) for score in scores], to=turn % 2)
    assert rig.updates[0]["auc"] > 0.9 > 0.8 > rig.updates[-1]["auc"]
    assert rig.alerts == []


def test_a_partition_that_never_reports_holds_nobody_up():
    rig = Rig(3, alerts=DROP)
    rig.pairs(3000, 0.9, to=1)
    rig.pairs(1000, 0.6, to=1)
    assert rig.events() == firing("drop")


@pytest.mark.parametrize("segments", [True, False])
def test_each_segment_has_its_own_alerts(segments):
    rig = Rig(alerts={"below": 0.7, "segments": segments})
    for _ in range(20):
        rig.pairs(180, 0.9, segment={"country": "fi"})
        rig.pairs(20, 0.4, segment={"country": "br"})
    assert [alert["segment"] for alert in rig.alerts] == [{"country": "br"}] * segments


def test_the_alert_of_a_retired_model_resolves():
    tables = {"predictions": {"model": "model"}, "window": {"size": 500, "retire_after": "1d"}}
    rig = Rig(alerts={"below": 0.8}, **tables)
    rig.pairs(1000, 0.5, model="old")
    rig.now += DAY + 1
    rig.pairs(10, 0.9, model="new")
    assert rig.events() == cycle("below")
    assert (rig.alerts[1]["model"], rig.alerts[1]["reason"]) == ("old", "retired")


def test_a_reference_without_drop_is_refused():
    with pytest.raises(ValidationError, match="set drop too"):
        Rig(alerts={"reference": 0.9})
