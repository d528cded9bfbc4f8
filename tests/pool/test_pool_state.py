import json

import pytest

from tests.pool.rig import Rig
from worker.core.pool.pool import Pool
from worker.core.pool.state import PoolState
from worker.core.record import LABEL, PREDICTION, Record
from worker.core.windows.names import WindowName
from worker.errors import UsageError, WorkerError

KEY = WindowName("default")
TABLES = {
    "window": {"size": 500},
    "join": {"max_delay": "100s", "grace": "1s", "max_silence": "1000s"},
    "output": {"every": 200},
    "alerts": {"below": 0.8, "drop": 0.05},
}


@pytest.fixture(scope="module")
def eventful():
    """A run in which every kind of alert fires and resolves."""
    rig = Rig(**TABLES)
    segment = {"name": 'qu"ote\n'}

    def unlabelled(events):
        times = range(rig.now, rig.now + 1000 * events, 1000)
        rig.take([Record(PREDICTION, 0, time, next(rig.ids)) for time in times])
        rig.now = times[-1]

    for auc in (0.9, 0.6, 0.9):
        rig.pairs(2000, auc, segment=segment)
    for _ in range(100):
        unlabelled(19)
        rig.pairs(1, 0.9)
    rig.pairs(1000, 0.9)
    unlabelled(5000)
    rig.pairs(500, 0.9)
    assert len(set(rig.events())) == 8
    return rig


def rounded(rig):
    """A rebuilt tree has another shape, so it sums the variance in another order."""
    records = [value[1:].decode() for _, value in sorted(rig.stored.records.items())]
    texts = [json.dumps([rig.alerts, rig.updates]), *records]
    return [json.loads(text, parse_float=lambda it: f"{float(it):.10g}") for text in texts]


def test_a_restart_after_every_commit_changes_no_output(eventful):
    rig = Rig(**TABLES)
    for reports in eventful.fed:
        rig.feed(reports)
        rig.restart()
    assert rounded(rig) == rounded(eventful)


def test_alerts_do_not_depend_on_when_updates_are_published(eventful):
    rig = Rig(**TABLES)
    for reports in eventful.fed:
        rig.feed(reports)
        rig.stored.stage.publish_changed()
    assert len(rig.updates) > 2 * len(eventful.updates)
    assert rig.alerts == eventful.alerts


@pytest.mark.parametrize("pooled_size", [None, 4000])
def test_the_journal_costs_what_changed_and_keeps_little_more_than_is_held(pooled_size):
    rig = Rig(4, window={"size": 1000, "pooled_size": pooled_size}, output={"every": 10**6})
    rig.pairs(4000, 0.9)
    sizes = []
    rig.commit = lambda: sizes.append(rig.stored.commit())
    for _ in range(300):  # the idle partitions' pairs must not keep the chunks after them alive
        rig.pairs(100, 0.9, to=0)
    assert sum(sizes) < 30_000 * 60
    assert sum(map(len, rig.stored.journal.values())) < 5 * 4000 * 14
    rig.restart()
    assert rig.stored.stage.shard.by_name[KEY].held == 4000


@pytest.mark.parametrize("size", [1000, 100_000], ids=["sliding", "growing"])
def test_even_traffic_is_journalled_once(size):
    rig = Rig(4, window={"size": size}, output={"every": 10**6})
    sizes = []
    rig.commit = lambda: sizes.append(rig.stored.commit())
    for _ in range(40):
        rig.pairs(1000, 0.9)
    assert sum(sizes) < 40_000 * 20  # a pair takes 16 bytes here, with its share of the headers
    rig.restart()
    assert rig.stored.stage.shard.by_name[KEY].held == min(4 * size, 40_000)


def test_a_lost_report_is_counted_and_its_corrections_hit_no_other_pair():
    rig = Rig(1, window={"size": 100, "pooled_size": 100})
    rig.send([1, 0], [0.9, 0.1])
    lost = Record(PREDICTION, 0, rig.now, b"7"), Record(LABEL, 0, rig.now, b"7", positive=False)
    rig.processors[0].take(list(lost))
    rig.processors[0].report()
    rig.processors[0].drain()
    rig.send([1], [0.8])
    rig.take([Record(LABEL, 0, rig.now, b"7", positive=True)])
    update = rig.publish()
    assert (update["pairs_seen"], update["positives"], update["negatives"]) == (4, 2, 1)
    assert rig.stored.stage.shard.missed == [(WindowName("default"), 0, 1)]


def broken_model():
    rig = Rig(alerts={"drop": 0.05})
    rig.pairs(6000, 0.9)
    rig.pairs(4000, 0.75)
    assert rig.events() == [("drop", "firing")]
    return rig


def test_turning_a_rule_off_resolves_its_alert_and_forgets_its_level():
    rig = broken_model()
    rig.restart(alerts={})
    assert (rig.alerts[1]["state"], rig.alerts[1]["reason"]) == ("resolved", "disabled")
    rig.restart()
    rig.pairs(6000, 0.75)
    assert len(rig.alerts) == 2
    rig.pairs(2000, 0.55)
    assert rig.alerts[2]["reference"] == pytest.approx(0.75, abs=0.02)


@pytest.mark.parametrize(
    ("alerts", "still_open"),
    [({"drop": 0.06}, 1), ({"drop": 0.3}, 0), ({"drop": 0.05, "reference": 0.74}, 0)],
)
def test_an_open_alert_is_judged_by_the_new_limits(alerts, still_open):
    rig = broken_model()
    rig.restart(alerts=alerts)
    assert len(rig.pool.open_alerts()) == 1
    rig.pairs(4000, 0.75)
    assert len(rig.pool.open_alerts()) == still_open
    assert len(rig.alerts) == 2 - still_open


def test_state_of_a_newer_format_is_refused(eventful):
    newer = {key: b"\x04" + value[1:] for key, value in eventful.stored.records.items()}
    with pytest.raises(UsageError, match=r"format 4.*upgrade"):
        Pool(eventful.settings, 2, newer)


def test_any_damaged_record_is_named(eventful):
    for key, value in eventful.stored.records.items():
        cut = value[:-3]
        with pytest.raises(WorkerError, match="damaged"):
            Pool(eventful.settings, 2, eventful.stored.records | {key: cut})


def as_format_2(key, value):
    """It has a field for each rule's memory, in place of a table."""
    kind, saved = json.loads(key)[0], json.loads(value[1:])
    if kind == "stream":
        rules = saved[0].pop("rules")
        saved[0] |= {"silence": rules.pop("labels_stopped"), **rules}
    elif kind == "window":
        rules, drop = saved["rules"], saved["rules"]["drop"]
        calm = {name: it["calm_since"] for name, it in rules.items() if it["calm_since"]}
        saved["partitions"] = drop["partitions"]
        saved["rules"] = {"reference": drop["reference"], "calm_since": calm}
    return b"\2" + json.dumps(saved).encode()


def test_the_rules_remember_all_that_format_2_stored(eventful):
    rig = Rig(**TABLES)
    for reports in eventful.fed:
        rig.feed(reports)
        kept = rig.stored.records
        before = PoolState(kept)
        after = PoolState({key: as_format_2(key, value) for key, value in kept.items()})
        assert (after.stream, after.windows) == (before.stream, before.windows)


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("stream", b'"silent_ms":0', b'"silent_ms":-1'),
        ("stream", b'"newest_label_ms":', b'"newest_label_ms":999'),
        ("stream", b'"usual_joined":', b'"usual_joined":999'),
        ("stream", b'"reports":[[', b'"reports":[[[0,2,1],'),
        ("window", b'"basis":[[0', b'"basis":[[1'),
        ("alert", b'"alert":"drop"', b'"alert":"other"'),
        ("alert", b'"sequence":', b'"sequence":-'),
    ],
)
def test_a_rule_is_not_restored_from_what_would_stop_it(kind, old, new):
    rig = broken_model()
    records = rig.stored.records
    (key,) = [key for key in records if json.loads(key)[0] == kind]
    with pytest.raises(WorkerError, match=f'"{kind}".* is damaged'):
        Pool(rig.settings, 2, records | {key: records[key].replace(old, new)})
