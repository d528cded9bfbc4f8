"""Incidents, silences, and the notices that are made of them."""

import json

import numpy as np
import pytest

from benchmarks.alerts.traffic import Events, Run
from tests.incident_audit import check_incidents
from tests.pool.rig import DAY, HOUR, START, Rig, draw
from worker.core.pool.alerts import leads_of
from worker.core.record import pack_route
from worker.core.windows.update import iso_time

URLS = ["http://127.0.0.1:1/one-secret", "http://127.0.0.1:1/two-secret"]


def rig_of(**alerts):
    return Rig(
        predictions={"model": "model", "segments": {"country": "country"}},
        window={"pooled_size": 1000},
        alerts={"below": 0.8, "label_silence": "30d"} | alerts,
        notify={"urls": URLS},
    )


def both(rig, auc, rounds=12, model="fraud", **options):
    for _ in range(rounds):
        for country in "de", "fr":
            rig.pairs(100, auc, model=model, segment={"country": country}, **options)


def waiting(rig):
    return [[it.event for it in each] for each in rig.pool.undelivered().values()]


def states(events):
    return [(it["model"], it["incident_state"]) for it in events]


def test_the_alerts_of_one_model_are_one_incident_with_two_notices():
    rig = rig_of()
    for auc in 0.9, 0.6, 0.95, 0.6:
        both(rig, auc)
        both(rig, auc if auc != 0.95 else 0.6, model="ads")
        rig.restart()
    check_incidents(rig.alerts)
    assert len(rig.alerts) == 3 * 3 + 3
    expected = [("fraud", "opened"), ("ads", "opened"), ("fraud", "closed"), ("fraud", "opened")]
    assert [states(it) for it in waiting(rig)] == [expected] * 2


def test_the_segment_that_was_paged_leads_until_the_whole_model_is_measured_to_fall():
    shift = {"incident": 1, "sequence": 1, "segment": {"country": "de"}}
    whole_shift = {"incident": 1, "sequence": 2, "segment": {}}
    fall = whole_shift | {"sequence": 3, "causes": []}
    explained = fall | {"sequence": 4, "causes": [{"segment": shift["segment"]}]}
    assert leads_of([whole_shift, shift]) == [shift]
    assert leads_of([whole_shift, shift, fall]) == [fall]
    assert leads_of([shift, fall, explained]) == [explained]


def test_a_notice_is_kept_until_every_endpoint_has_it_and_no_url_is_stored():
    rig = rig_of()
    both(rig, 0.6)
    first, second = rig.pool.undelivered()
    rig.pool.acknowledge({first: 1})
    rig.commit()
    rig.restart()
    assert list(map(len, waiting(rig))) == [0, 1]
    assert b"secret" not in b"".join(rig.stored.records.values())
    rig.pool.acknowledge({second: 1})
    rig.commit()
    assert not any(b"notice" in key for key in rig.stored.records)


def test_an_incident_that_is_open_is_told_once_there_is_somewhere_to_tell():
    rig = rig_of()
    rig.restart(notify={})
    both(rig, 0.6)
    assert waiting(rig) == []
    rig.restart()
    rig.restart()
    assert [[it["segment"] for it in each] for each in waiting(rig)] == [[{}]] * 2


def test_labels_that_confirm_it_are_told_once_a_day_has_passed():
    rig = rig_of(score_shift=0.1)
    both(rig, 0.99)
    for _ in range(10):
        rig.send([False, True] * 50, rig.rng.normal(-9, size=100), model="fraud")
    assert [it["alert"] for it in rig.alerts] == ["score_shift", "below"]
    assert states(waiting(rig)[0]) == [("fraud", "opened")]
    rig.restart()
    for _ in range(3):
        rig.send([False, True] * 50, rig.rng.normal(-9, size=100), model="fraud", gap=DAY // 90)
    assert waiting(rig)[0] == rig.alerts


def test_a_fault_that_returns_is_told_though_a_small_segment_has_kept_the_incident_open():
    rig = rig_of()
    for auc in 0.6, 0.95, 0.6:
        rig.pairs(200, 0.5, model="fraud", segment={"country": "li"})
        rig.pairs(3000, auc, model="fraud", segment={"country": "de"}, gap=DAY // 2000)
    rig.pairs(3000, 0.6, model="fraud", segment={"country": "de"}, gap=DAY // 2000)
    assert states(waiting(rig)[0]) == [("fraud", "opened"), ("fraud", "open")]
    assert waiting(rig)[0][1]["segment"] == {}


@pytest.mark.parametrize(
    "rule", [{"below": 0.8}, {"sudden_drop": 0.05}, {"score_shift": 0.1}], ids=str
)
@pytest.mark.parametrize("scope", ["one model", "all"])
def test_a_silence_ends_by_itself_and_what_is_still_broken_fires_again(rule, scope):
    rig = Rig(window={"pooled_size": 1000}, alerts=rule)

    def broken(count):
        rig.send(rig.rng.random(count) < 0.5, rig.rng.normal(-9, size=count))

    rig.pairs(3000, 0.9)
    broken(2000)
    until = {"silenced_until": iso_time(rig.now + HOUR)}
    rig.restart(alerts=rule | (until if scope == "all" else {"models": {"default": until}}))
    broken(3500)
    assert [it.get("reason") for it in rig.alerts] == [None, "silenced"]
    broken(600)
    assert [it["incident_state"] for it in rig.alerts] == ["opened", "closed", "opened"]


def test_alerts_that_an_earlier_release_left_open_become_an_incident():
    rig = rig_of()
    rig.restart(notify={})
    both(rig, 0.6)
    for key, value in rig.stored.records.items():
        if key.startswith(b'["alert"'):
            old = {name: it for name, it in json.loads(value[1:]).items() if "incident" not in name}
            rig.stored.records[key] = b"\2" + json.dumps(old).encode()
    rig.restart()
    both(rig, 0.95)
    assert len(rig.alerts) == 6
    check_incidents(rig.alerts)


def test_a_whole_model_that_breaks_and_is_mended_is_one_page_with_33_segments():
    """The small countries' windows hold the fault long after the model's own has let it go."""
    rng, shares = np.random.default_rng(0), 1 / np.arange(1, 34)
    routes = np.array([pack_route("default", {"country": f"c{n}"}) for n in range(33)], object)
    run = Run(
        predictions={"segments": {"country": "country"}},
        window={"pooled_size": 1000},
        alerts={"drop": 0.05, "sudden_drop": 0.1, "score_shift": 0.1},
    )
    for count, auc in (60_000, 0.9), (60_000, 0.65), (250_000, 0.9):
        labels, scores = map(np.array, draw(rng, count, auc))
        own = rng.choice(routes, count, p=shares / shares.sum())
        run.send(Events(START + run.sent + np.arange(count), scores, labels, own))
    assert len({str(it["segment"]) for it in run.alerts}) == 34
    assert [it["incident_state"] for it in run.alerts if it["incident_state"] != "open"] == [
        "opened",
        "closed",
    ]
    assert (run.alerts[0]["segment"], run.alerts[0]["causes"]) == ({}, [])
