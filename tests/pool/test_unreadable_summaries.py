"""A summary that cannot be read is left out, and said to be, until its partition sends another."""

from dataclasses import replace

import pytest

from auc_engine import Summary
from tests.pool.rig import Rig
from tests.pool.schemas import UPDATE


@pytest.fixture
def rig():
    rig = Rig(alerts={"below": 0.7})
    rig.pairs(4000, 0.9)
    rig.publish()
    return rig


def last_record(rig, partition):
    return next(s for s in reversed(rig.summaries) if s.summary and s.partition == partition)


def spoil_on_the_way(rig, partition):
    record = last_record(rig, partition)
    rig.feed([replace(record, summary=record.summary[:-1])])


def spoil_in_the_state(rig, partition):
    (key,) = [k for k in rig.saved if k.startswith(b'["part"') and k.endswith(b"%d]" % partition)]
    rig.saved[key] = rig.saved[key][:-1]
    rig.restart()


@pytest.mark.parametrize("spoil", [spoil_on_the_way, spoil_in_the_state])
def test_updates_cover_only_the_partitions_that_they_list(rig, spoil):
    spoil(rig, 1)
    assert [(each.window.model, each.partition) for each in rig.unreadable] == [("default", 1)]
    for _ in range(2):
        rig.pairs(100, 0.9, to=0)
        update = rig.publish()
        UPDATE.validate(update)
        assert [part["partition"] for part in update["partitions"]] == [0]
        assert update["auc"] == Summary.from_bytes(last_record(rig, 0).summary).auc
        assert update["positives"] + update["negatives"] == 1000
        rig.restart()

    rig.pairs(100, 0.9, to=1)
    update = rig.publish()
    assert [part["partition"] for part in update["partitions"]] == [0, 1]
    assert (update["positives"] + update["negatives"], update["pairs_seen"]) == (2000, 4300)


def test_no_alert_is_judged_on_the_other_partitions_alone(rig):
    spoil_on_the_way(rig, 1)
    rig.pairs(2000, 0.6, to=0)
    assert rig.events() == []
    rig.pairs(2000, 0.6, to=1)
    assert rig.events() == [("below", "firing")]


def test_a_window_with_nothing_readable_has_no_update(rig):
    spoil_on_the_way(rig, 0)
    spoil_on_the_way(rig, 1)
    published = len(rig.updates)
    rig.publish()
    assert (len(rig.updates), rig.has_unpublished()) == (published, False)
    rig.restart()
    assert rig.pool.latest_updates() == []
