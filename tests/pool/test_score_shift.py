"""`alerts.score_shift`, which needs no label."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

from benchmarks.alerts.incidents import Scores, shift_delay
from tests.pool.rig import SECOND, Rig
from worker.core.record import PREDICTION, Record, pack_route


def predict(rig, scores, segment=(), **fields):
    records, route = [], pack_route("default", dict(segment))
    for score in scores:
        rig.now += SECOND
        records.append(
            Record(PREDICTION, 0, rig.now, next(rig.ids), score=score, route=route, **fields)
        )
    rig.take(records)


def rig_of(**predictions):
    return Rig(alerts={"score_shift": 0.1}, predictions={"segments": {"os": "os"}} | predictions)


def test_one_segments_shift_fires_and_resolves_with_no_label_and_no_update():
    rig, sent = rig_of(threshold=2), []
    for shift in [0] * 20 + [1] * 5 + [0] * 20:
        sent.append(rig.rng.normal(shift, size=100))
        predict(rig, sent[-1], {"os": "a"})
        predict(rig, rig.rng.normal(size=500), {"os": "b"})
        rig.restart()
    fired, resolved = rig.alerts
    assert (fired["segment"], resolved["incident_state"]) == ({"os": "a"}, "closed")
    end = (np.datetime64(fired["time"][:-1], "ms").astype(int) - rig.now) // (600 * SECOND) + 46
    before, latest = np.concatenate(sent[:20]), np.concatenate(sent[:end])[-400:]
    assert fired["score_shift"] == pytest.approx(ks_2samp(before, latest)[0], abs=0.02)
    assert fired["acted_on_before"] == pytest.approx(np.mean(before >= 2))
    assert fired["acted_on"] == pytest.approx(np.mean(latest >= 2))
    assert "have moved up" in fired["message"]
    assert "The share that is acted on was" in fired["message"]
    rig.stored.stage.publish_changed()
    rig.restart(alerts={})
    rig.stored.stage.publish_changed()
    rig.commit()
    assert rig.updates == rig.retired == []
    assert not rig.stored.stage.shard.by_name


@pytest.mark.parametrize("earlier", [400, 5000])
def test_a_shift_of_one_deviation_is_caught_within_500(earlier):
    rng = np.random.default_rng(0)
    assert np.mean([shift_delay(rng, 1, earlier) <= 500 for _ in range(40)]) >= 0.95


def test_a_shift_over_the_limit_is_caught_in_time_and_one_under_it_is_not():
    rng = np.random.default_rng(0)
    assert shift_delay(rng, 0.45, 20_000) < 10_000
    assert shift_delay(rng, 0.15, 20_000) == np.inf


@pytest.mark.parametrize("later", [0.4, 0.6])
def test_constant_scores_that_move_either_way(later):
    pool = Scores()
    assert pool.send(np.full(2000, 0.5)) == 0
    assert pool.send(np.full(400, later)) == 1


def test_censored_predictions_count_for_it_and_for_no_forecast():
    rig = Rig(alerts={"score_shift": 0.1}, forecast={"size": 100})
    predict(rig, rig.rng.normal(size=1000))
    predict(rig, rig.rng.normal(3, size=500), is_censored=True)
    assert rig.events() == [("score_shift", "firing")]
    assert rig.publish()["predictions_seen"] == 1000


def test_one_user_can_neither_raise_nor_hide_it():
    rig = rig_of(user="user")
    users = iter(range(2, 10**6))

    def crowd(shift, count, bots_score):
        for score in rig.rng.normal(shift, size=count):
            predict(rig, [score], user=next(users))
            predict(rig, [bots_score] * 5, user=1)

    crowd(0, 900, 0)
    predict(rig, [9] * 2000, user=1)
    assert rig.alerts == []
    crowd(1.5, 500, -1)
    assert rig.events() == [("score_shift", "firing")]


def test_turning_a_model_off_and_on_accepts_its_new_scores():
    rig = rig_of()
    predict(rig, [*rig.rng.normal(size=1000), *rig.rng.normal(3, size=500)])
    rig.restart(alerts={"score_shift": 0.1, "models": {"default": {"enabled": False}}})
    rig.stored.stage.publish_changed()
    rig.commit()
    rig.restart()
    predict(rig, rig.rng.normal(3, size=2000))
    assert [it.get("reason") for it in rig.alerts] == [None, "disabled"]
