import json
import re

import numpy as np
import pytest
from jsonschema import ValidationError
from sklearn.metrics import roc_auc_score

from tests.pool.rig import DAY, Rig, draw
from tests.pool.schemas import ALERT, DOCS, UPDATE
from worker.core.windows.names import WindowName
from worker.core.windows.update import iso_time

BY_MODEL = {"model": "model"}


def test_the_pooled_auc_is_not_the_mean_of_the_partitions():
    rig = Rig()
    rig.send([1, 0], [0.2, 0.1], to=0)
    rig.send([1, 0], [0.9, 0.8], to=1)
    update = rig.publish()
    assert (update["scope"], update["partition"], update["auc"]) == ("pooled", None, 0.75)
    assert (update["positives"], update["negatives"], update["join"]["joined"]) == (2, 2, 4)


@pytest.mark.parametrize("epsilon", [None, 0.5])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_auc_of_the_union_is_exact_with_either_estimator(epsilon, weighted):
    size = 6000
    rig = Rig(3, window={"size": size, "epsilon": epsilon}, output={"every": 5000})
    held = []
    for partition in range(3):
        labels, scores = draw(rig.rng, 7000, 0.9, positive_rate=0.1 + 0.3 * partition)
        scores = [score - partition for score in scores]
        weights = rig.rng.uniform(0.1, 10, 7000).tolist() if weighted else [1] * 7000
        rig.send(labels, scores, weights, to=partition)
        held.append(np.array([labels, scores, weights])[:, -size:])
    labels, scores, weights = np.hstack(held)
    update = rig.publish()
    exact = roc_auc_score(labels, scores, sample_weight=weights)
    assert [update["auc"], *update["bounds"]] == pytest.approx([exact] * 3, abs=1e-12)
    assert update["confidence_interval"][0] < update["auc"] < update["confidence_interval"][1]
    UPDATE.validate(update)


def test_the_confidence_interval_widens_the_bounds_by_delongs_error_of_the_union():
    rig = Rig(window={"size": 3000})
    labels, scores = map(np.array, draw(rig.rng, 5000, 0.8))
    rig.send(labels.tolist(), scores.tolist())
    wins = scores[labels, None] > scores[None, ~labels]
    variance = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    update = rig.publish()
    reach = 1.959964 * variance**0.5
    widening = np.subtract(update["confidence_interval"], update["bounds"])
    assert widening == pytest.approx([-reach, reach], rel=1e-6)


def test_an_update_says_which_partitions_it_covers_and_how_fresh_they_are():
    rig = Rig(3)
    rig.pairs(10, 0.9, to=2)
    earlier = rig.now
    rig.pairs(20, 0.9, to=0)
    update = rig.publish()
    assert update["partition_count"] == 3
    assert update["partitions"] == [
        {"partition": 0, "time": iso_time(rig.now), "pairs_seen": 20},
        {"partition": 2, "time": iso_time(earlier), "pairs_seen": 10},
    ]
    assert (update["time"], update["pairs_seen"]) == (iso_time(rig.now), 30)


def test_one_class_has_no_auc():
    rig = Rig(alerts={"below": 0.9})
    rig.pairs(500, 0.9, positive_rate=0)
    update = rig.publish()
    assert update["auc"] is update["bounds"] is update["confidence_interval"] is None
    UPDATE.validate(update)


def test_a_backlog_gets_updates_on_the_way_and_nothing_is_published_twice():
    rig = Rig(output={"every": 200})
    rig.pairs(4010, 0.9)
    assert 8 <= len(rig.updates) <= 20
    rig.publish()
    assert not rig.has_unpublished()
    assert not rig.pool.has_changes()
    published = len(rig.updates)
    rig.publish()
    assert [update["sequence"] for update in rig.updates] == list(range(1, published + 1))
    assert rig.pool.latest_updates() == rig.updates[-1:]


def test_a_window_retires_with_its_last_partition_and_leaves_no_state():
    rig = Rig(predictions=BY_MODEL, window={"size": 100, "retire_after": "1d"})
    rig.pairs(100, 0.9, model="old")
    rig.publish()
    rig.now += DAY // 2
    rig.pairs(1, 0.9, model="old", to=1)
    rig.now += DAY * 3 // 4
    rig.pairs(1, 0.9, model="new", to=0)
    rig.publish()
    old = [update for update in rig.updates if update["model"] == "old"][-1]
    assert [part["partition"] for part in old["partitions"]] == [1]
    assert (old["positives"] + old["negatives"], old["pairs_seen"], rig.retired) == (51, 101, [])

    rig.now += DAY // 2
    rig.pairs(1, 0.9, model="new", to=0)  # the other partition's own time stands still
    rig.publish()
    assert rig.retired == [WindowName("old")]
    assert [update["model"] for update in rig.pool.latest_updates()] == ["new"]
    assert not [key for key in rig.stored.records if b"old" in key]
    assert not [value for value in rig.stored.windows_records().values() if b'"old"' in value]


@pytest.mark.parametrize("window", [{"duration": "1h"}, {"half_life": "2m"}])
def test_a_stopped_partitions_pairs_leave_by_the_groups_time(window):
    rig = Rig(window=window, alerts={"below": 0.85})
    rig.pairs(3600, 0.6, to=1)
    labels, scores = draw(rig.rng, 7200, 0.91)
    rig.send(labels, scores, to=0)
    update = rig.publish()
    assert update["positives"] + update["negatives"] == 3601
    assert rig.events() == [("below", "firing"), ("below", "resolved")]
    if "duration" in window:
        assert update["auc"] == pytest.approx(roc_auc_score(labels[-3601:], scores[-3601:]), 1e-12)


def test_with_skewed_traffic_the_latest_pairs_show_a_breakdown_that_the_union_hides():
    def run(**window):
        rig = Rig(12, window={"size": 500, **window}, alerts={"drop": 0.05})
        for auc in [0.9] * 30 + [0.7] * 6:
            for partition in range(12):
                rig.pairs(18 if partition else 802, auc, to=partition)
        return rig.publish()["auc"], rig.events()

    assert run()[0] > 0.82
    assert run(pooled_size=6000) == (pytest.approx(0.7, abs=0.02), [("drop", "firing")])


def test_the_examples_in_the_manual_match_the_schemas():
    blocks = re.findall(r"```json\n(.*?)```", (DOCS / "messages.md").read_text(), re.DOTALL)
    update, pooled, alert = map(json.loads, blocks)
    UPDATE.validate(update)
    UPDATE.validate(pooled)
    ALERT.validate(alert)
    for schema, wrong in [
        (UPDATE, update | {"scope": "pooled"}),
        (UPDATE, pooled | {"auc": 1.5}),
        (ALERT, alert | {"alert": "match_rate"}),
    ]:
        with pytest.raises(ValidationError):
            schema.validate(wrong)
