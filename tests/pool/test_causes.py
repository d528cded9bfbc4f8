"""The causes of a fall, held to planted faults and to a count over every two pairs."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks.alerts.incidents import one_fault
from benchmarks.alerts.traffic import FAULTS, SEGMENTS, Events, Run, payments
from tests.pool.rig import Rig
from tests.pool.schemas import ALERT

WORDS = {
    "noise": "whose ranking got worse.",
    "scores up": "whose scores moved up against the others'.",
    "scores down": "whose scores moved down against the others'.",
    "a hard one grows": "whose share of the traffic grew.",
    "a new one": "whose share of the traffic grew.",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_comes_first_though_its_region_holds_all_of_the_fall_too(fault):
    run = one_fault(np.random.default_rng(1), fault, 20_000)
    (fired,) = run.fired("drop")
    ALERT.validate(fired)
    (cause,) = fired["causes"]
    assert (cause["segment"], cause["kind"]) == ({"country": "DE"}, FAULTS[fault])
    assert f"of the fall comes from country = 'DE', {WORDS[fault]}" in fired["message"]
    assert len(run.pages()) == 1


def test_no_segment_is_blamed_when_the_whole_model_breaks():
    (fired,) = one_fault(np.random.default_rng(1), "the whole model", 10_000).fired("drop")
    assert fired["causes"] == []
    assert "No segment stands out." in fired["message"]


def test_the_change_is_that_which_the_segment_alone_makes():
    """With no times, and with scores that tie. Each window has the same pairs but for the fault."""
    rng, size = np.random.default_rng(0), 8000
    well = payments(rng, size)
    well = Events(0 * well.times, well.scores.round(1), well.labels, well.routes)
    is_own = np.array([b"DE" in route for route in well.routes])
    ill = Events(well.times, well.scores + 5 * is_own, well.labels, well.routes)
    tables = {"window": {"pooled_size": size}, "alerts": {"drop": 0.03}}
    run = Run(predictions={"segments": SEGMENTS}, **tables).send(well).send(well).send(ill)
    (fired,) = run.fired("drop")
    (cause,) = fired["causes"]
    assert cause["auc_change"] == pytest.approx(
        fired["auc"] - roc_auc_score(well.labels, well.scores), abs=0.003
    )


def test_a_sudden_drop_is_explained_by_its_own_pairs_in_a_long_window():
    rng = np.random.default_rng(0)
    tables = {"window": {"pooled_size": 10**6}, "alerts": {"sudden_drop": 0.02}}
    run = Run(predictions={"segments": SEGMENTS}, **tables).send(payments(rng, 40_000))
    later = payments(rng, 20_000, 40_000)
    later.scores[[b"DE" in route for route in later.routes]] *= -1
    run.send(later)
    assert run.fired("sudden_drop")[0]["causes"][0]["segment"] == {"country": "DE"}


@pytest.mark.parametrize(
    "window", [{"size": 700}, {"pooled_size": 2000}, {"half_life": "10m"}], ids=str
)
def test_restarts_and_partitions_change_no_cause(window):
    def alerts(restarts):
        tables = {"predictions": {"segments": {"os": "os"}}, "alerts": {"drop": 0.03}}
        rig = Rig(3, window=window, **tables)
        for step in range(60):
            rig.pairs(80, 0.9, segment={"os": "a"})
            rig.pairs(30, 0.9 if step < 40 else 0.3, segment={"os": "b"})
            if restarts and step % 3 == 0:
                rig.restart()
        return [it for it in rig.alerts if not it["segment"]]

    (fired,), (again,) = alerts(restarts=False), alerts(restarts=True)
    assert [(it["segment"], it["kind"]) for it in fired["causes"]] == [({"os": "b"}, "ranking")]
    assert again["message"] == fired["message"]


def test_with_no_segments_the_list_is_empty():
    rig = Rig(alerts={"below": 0.9})
    rig.pairs(2000, 0.6)
    assert rig.alerts[0]["causes"] == []
    assert "segment" not in rig.alerts[0]["message"]
