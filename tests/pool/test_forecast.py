"""The forecast, against scikit-learn's isotonic calibration and SciPy's distance."""

from collections import deque

import numpy as np
import pytest
from scipy.stats import ks_2samp
from sklearn.isotonic import IsotonicRegression
from sklearn.metrics import roc_auc_score

from tests.forecast_audit import expected_auc
from tests.pool.rig import DAY, SECOND, Rig
from tests.pool.schemas import UPDATE
from worker.core.record import LABEL, PREDICTION, Record, pack_route
from worker.core.windows.names import WindowName
from worker.kafka.tasks.outputs import update_messages

SIZE, STEP = 2000, 250


class Late:
    """A calibrated model whose scores have some spread, and whose labels come `delay` later."""

    def __init__(self, delay=3 * SIZE, partitions=2, restarts=False, **tables):
        tables = {
            "window": {"size": 2 * SIZE, "pooled_size": 2 * SIZE},
            "output": {"every": 500},
            "forecast": {"size": SIZE},
            "alerts": {"forecast_drop": 0.05},
        } | tables
        self.rig, self.delay, self.restarts = Rig(partitions, **tables), delay, restarts
        self.waiting, self.labels, self.scores = deque(), [], []

    def run(
        self,
        events,
        spread=2.0,
        distort=lambda logits: logits,
        truth=lambda logits: logits,
        weight=lambda: 1,
    ):
        rig = self.rig
        for _ in range(events // STEP):
            logits = rig.rng.normal(-1, spread, STEP)
            labels = rig.rng.random(STEP) < 1 / (1 + np.exp(-truth(logits)))
            records = []
            for label, score in zip(labels.tolist(), distort(logits).tolist(), strict=True):
                rig.now, id = rig.now + SECOND, next(rig.ids)
                self.labels.append(label)
                self.scores.append(score)
                self.waiting.append((id, label))
                records.append(Record(PREDICTION, 0, rig.now, id, score=score, weight=weight()))
                if len(self.waiting) > self.delay:
                    id, label = self.waiting.popleft()
                    records.append(Record(LABEL, 0, rig.now + 1, id, positive=label))
            rig.take(records)
            if self.restarts:
                rig.restart()
        return self

    @property
    def forecasts(self):
        return [update for update in self.rig.updates if update["scope"] == "forecast"]


def test_it_comes_at_each_multiple_and_is_null_until_there_are_labels():
    forecasts = Late().run(4 * SIZE).forecasts
    for update in forecasts:
        UPDATE.validate(update)
    assert [it["predictions_seen"] for it in forecasts] == list(range(500, 4 * SIZE + 1, 500))
    assert [it["sequence"] for it in forecasts] == list(range(1, 17))
    assert [it["auc"] is None for it in forecasts] == [True] * 12 + [False] * 4
    assert {it["recent_error"] for it in forecasts} == {None}


@pytest.mark.parametrize("distort", [np.exp, np.round], ids=["any scale", "ties"])
def test_it_is_what_a_batch_would_give(distort):
    late = Late().run(6 * SIZE, distort=distort).run(SIZE, spread=1, distort=distort)
    scores, labels = np.array(late.scores), np.array(late.labels)
    known = slice(2 * SIZE - 1, 4 * SIZE - 1)  # the last prediction came before the last label
    fit = IsotonicRegression(out_of_bounds="clip").fit(scores[known], labels[known])
    shares = fit.predict(scores[-SIZE:])
    expected = roc_auc_score(
        [1] * SIZE + [0] * SIZE, [*scores[-SIZE:]] * 2, sample_weight=[*shares, *1 - shares]
    )
    last = late.forecasts[-1]
    assert last["auc"] == pytest.approx(expected, abs=0.001)  # it draws lines between the steps
    assert last["score_shift"] == pytest.approx(ks_2samp(scores[-SIZE:], scores[known])[0])
    assert last["auc"] == pytest.approx(roc_auc_score(labels[-SIZE:], scores[-SIZE:]), abs=0.03)


@pytest.mark.parametrize("distort", [np.exp, np.round], ids=["any scale", "ties"])
def test_weights_that_come_later_and_are_all_alike_change_nothing(distort):
    """Predictions are sorted for each forecast until one has a weight, and then kept in a tree."""
    plain, weighted = (
        Late().run(4 * SIZE, distort=distort).run(SIZE, distort=distort, weight=weight).forecasts
        for weight in (lambda: 1, lambda: 2)
    )
    for field in "auc", "score_shift":
        assert weighted[-1][field] == pytest.approx(plain[-1][field], abs=1e-12)


@pytest.mark.parametrize("delay", [0, 3 * SIZE])
def test_its_record_shows_what_it_cannot_see(delay):
    late = Late(delay).run(10 * SIZE)
    assert 0 < late.forecasts[-1]["recent_error"] < 0.025
    late.run(5 * SIZE, truth=lambda logits: -logits)
    assert late.forecasts[-1]["recent_error"] > 0.06
    assert "forecast_drop" not in dict(late.rig.events())


@pytest.mark.parametrize("broken", [{"spread": 0.8}, {"distort": np.zeros_like}])
def test_it_alerts_before_the_labels_and_stays_open_after_them(broken):
    late = Late().run(8 * SIZE)
    assert late.rig.events() == []
    assert late.run(SIZE, **broken).rig.events() == [("forecast_drop", "firing")]
    assert "not a measurement" in late.rig.alerts[0]["message"]
    assert len(late.run(7 * SIZE, **broken).rig.events()) == 1
    assert late.run(7 * SIZE).rig.events()[1:] == [("forecast_drop", "resolved")]


def test_neither_restarts_nor_partitions_change_it():
    runs = Late(SIZE, partitions=1), Late(SIZE, partitions=3, restarts=True)
    for late in runs:
        late.run(5 * SIZE).run(SIZE, spread=0.5)
    assert runs[0].forecasts == runs[1].forecasts
    assert runs[0].rig.alerts == runs[1].rig.alerts != []


def test_pairs_that_settle_keep_its_record_too():
    join = {"settle": True, "max_delay": f"{2 * SIZE}s", "grace": "1s"}
    last = Late(100, join=join).run(9 * SIZE).forecasts[-1]
    assert last["auc"] == pytest.approx(0.86, abs=0.03)
    assert last["recent_error"] < 0.025


def test_it_has_a_key_of_its_own_and_retires_when_it_is_turned_off():
    rig = Late().run(500).rig
    [update] = rig.updates
    rig.restart(forecast={}, alerts={})
    rig.has_unpublished()
    assert (rig.updates, rig.retired) == ([update], [WindowName("default", kind="forecast")])
    retired = [*rig.retired, WindowName("default")]
    keys = [it.key for it in update_messages(rig.settings.output, None, [update], retired)]
    assert keys[0] == keys[1] != keys[2]


def forecast_for(rig, models):
    """The models whose forecasts are published after one prediction of each."""
    routes, before = [pack_route(model, {}) for model in models], len(rig.updates)
    rig.take([Record(PREDICTION, 0, rig.now, next(rig.ids), route=it) for it in routes], to=0)
    rig.has_unpublished()
    return [it["model"] for it in rig.updates[before:] if it["scope"] == "forecast"]


def test_past_the_cap_on_forecasts_predictions_are_counted_until_one_retires():
    rig = Rig(1, window={"max_windows": 2, "retire_after": "1d"}, forecast={"size": 10})
    assert forecast_for(rig, "abcdd") == ["a", "b"]
    shard = rig.stored.stage.shard
    assert (shard.left_out, shard.last_left_out.model) == (3, "d")
    rig.restart()
    assert forecast_for(rig, "ca") == ["a"]
    rig.now += 2 * DAY
    assert forecast_for(rig, "a") == ["a"]
    assert forecast_for(rig, "cd") == ["c"]


def test_a_segment_with_too_many_values_leaves_a_new_model_its_forecast():
    rig = Rig(4, window={"max_windows": 10}, forecast={"size": 10})
    for user in range(40):
        rig.send([1], [0.5], segment={"user": str(user)})
    rig.has_unpublished()
    assert len(rig.stored.stage.shard.by_name) > 30
    assert forecast_for(rig, ["new"]) == ["new"]


def test_a_long_window_gives_nearly_the_same_in_runs_of_scores():
    late = Late(SIZE, window={"size": 20_000, "pooled_size": 20_000}).run(24_000)
    late.run(SIZE, spread=1)
    scores, labels, known = late.scores, late.labels, slice(-SIZE - 20_001, -SIZE - 1)
    exact = expected_auc(labels[known], scores[known], scores[-SIZE:]).expected
    assert late.forecasts[-1]["auc"] == pytest.approx(exact, abs=0.002)
    shift = ks_2samp(scores[-SIZE:], scores[known])[0]
    assert late.forecasts[-1]["score_shift"] == pytest.approx(shift, abs=0.002)


def test_a_model_that_improves_raises_nothing_from_predictions_older_than_its_labels():
    late = Late(0, window={"size": 1500, "pooled_size": 1500}, forecast={"size": 10_000})
    assert late.run(12_000, spread=0.8).run(12_000).rig.alerts == []


def test_pairs_without_weight_do_not_count_as_labels_enough():
    late = Late(SIZE)
    late.run(8 * SIZE, weight=lambda: float(late.rig.rng.random() < 0.005))
    assert ({it["auc"] for it in late.forecasts}, late.rig.alerts) == ({None}, [])


def test_rare_positives_get_a_record_from_several_forecasts_at_once():
    late = Late(SIZE, window={"size": 20_000, "pooled_size": 20_000})
    late.run(15 * SIZE, truth=lambda logits: logits - 6)
    assert max(np.reshape(late.labels, (-1, SIZE)).sum(axis=1)) < 30
    assert 0 < late.forecasts[-1]["recent_error"] < 0.06


def test_an_alert_stays_open_while_only_its_own_labels_come():
    late = Late(alerts={"forecast_drop": 0.05, "label_silence": "10m"})
    rig = late.run(8 * SIZE).run(SIZE, distort=np.zeros_like).rig
    for id, label in list(late.waiting)[:SIZE]:
        rig.now += 10 * SECOND
        rig.take([Record(LABEL, 0, rig.now, id, positive=label)])
    assert [it for it in rig.events() if it[0] == "forecast_drop"] == [("forecast_drop", "firing")]
