"""During a rolling restart, the pool's config and a partition's differ."""

from dataclasses import replace

import pytest
from sklearn.metrics import roc_auc_score

from tests.pool.rig import Rig, draw
from worker.config import Settings
from worker.core.processor import Processor
from worker.core.record import PREDICTION, Record

FORECAST = {"forecast": {"size": 500}}


def holdings(rig, partition, labels, scores):
    """What a partition sends after a restore, if its window has these pairs."""
    other = Rig(**rig.tables)
    other.now = rig.now - 1000 * len(labels)
    other.send(labels, scores, to=partition)
    processor = Processor(other.settings, partition)
    processor.greet_pool(send_holdings=True)
    empty, _ = processor.drain().reports
    return [replace(empty, edits=report.edits) for report in other.fed[0] if report.edits]


def test_a_shard_that_insists_publishes_nothing_until_every_partition_has_sent_its_pairs():
    rig, window = Rig(window={"size": 300, "pooled_size": 100}), {"size": 300}
    pairs = [draw(rig.rng, 300, auc) for auc in (0.55, 0.95)]
    for partition in 0, 1:
        rig.send(*pairs[partition], to=partition)
    rig.restart(window=window)
    rig.stored.stage.expect_holdings()
    rig.feed(holdings(rig, 0, *pairs[0]))
    rig.restart(window=window)
    published = len(rig.updates)
    pairs[1] = draw(rig.rng, 300, 0.9)
    rig.send(*pairs[1], to=1)
    rig.publish()
    assert len(rig.updates) == published

    rig.feed(holdings(rig, 1, *pairs[1]))
    union = [pairs[0][column] + pairs[1][column] for column in (0, 1)]
    assert rig.publish()["auc"] == pytest.approx(roc_auc_score(*union), abs=1e-12)


def set_forecast(rig, partition, tables):
    rig.processors[partition] = Processor(Settings.model_validate(rig.tables | tables), partition)
    rig.processors[partition].greet_pool(send_holdings=False)
    rig.feed(rig.processors[partition].drain().reports)


def forecasts_after(rig, predictions):
    before, rig.now = len(rig.updates), rig.now + 1000
    rig.take([Record(PREDICTION, 0, rig.now, next(rig.ids), score=0.5) for _ in range(predictions)])
    rig.has_unpublished()
    return [it["predictions"] for it in rig.updates[before:] if it["scope"] == "forecast"]


@pytest.mark.parametrize("is_pool_first", [True, False])
def test_the_forecast_is_made_only_while_the_pool_and_every_partition_have_it_on(is_pool_first):
    rig = Rig()
    rig.pairs(200, 0.9)
    steps = [lambda tables: rig.restart(**tables), lambda tables: set_forecast(rig, 1, tables)]
    first, last = steps if is_pool_first else reversed(steps)
    set_forecast(rig, 0, FORECAST)
    first(FORECAST)
    assert forecasts_after(rig, 100) == []
    last(FORECAST)
    assert forecasts_after(rig, 100) == [50, 100]
    first({})
    assert forecasts_after(rig, 100) == []
    assert [name.is_forecast for name in rig.retired] == [True]


def test_no_update_is_repeated_with_the_rates_at_an_old_threshold():
    rig = Rig(predictions={"threshold": 0.0})
    rig.send([True, True, False], [1.0, 3.0, -1.0])
    assert rig.publish()["recall"] == 1
    rig.restart(predictions={"threshold": 2.0})
    rig.take([Record(PREDICTION, 0, rig.now, next(rig.ids))])
    assert rig.publish()["recall"] == 0.5


def test_a_shard_that_format_2_left_stale_insists():
    rig = Rig()
    rig.stored.position = {"offsets": [0, 0], "taken": [0, 0], "awaited": [], "stale": True}
    rig.restart()
    rig.pairs(200, 0.9)
    assert not rig.has_unpublished()
    assert rig.updates == []
