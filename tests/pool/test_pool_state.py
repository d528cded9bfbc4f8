import pytest

from tests.pool.rig import Rig
from worker.core.pool import Pool
from worker.core.record import PREDICTION, Record
from worker.errors import UsageError, WorkerError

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


def test_a_restart_after_every_record_changes_no_output(eventful):
    rig = Rig(**TABLES)
    for record in eventful.summaries:
        rig.feed([record])
        rig.restart()
    assert rig.alerts == eventful.alerts
    assert rig.updates == eventful.updates
    assert rig.saved == eventful.saved


def test_alerts_do_not_depend_on_when_updates_are_published(eventful):
    rig = Rig(**TABLES)
    for record in eventful.summaries:
        rig.feed([record])
        rig.pool.publish_changed()
    assert len(rig.updates) > 2 * len(eventful.updates)
    assert rig.alerts == eventful.alerts


def test_a_commit_holds_only_the_summary_that_changed():
    rig = Rig(4, window={"size": 10_000}, output={"every": 10_000})
    rig.pairs(40_000, 0.9, gap=0)
    rig.pool.take(next(record for record in reversed(rig.summaries) if record.summary))
    sizes = sorted(map(len, rig.pool.changes().values()))
    assert sum(sizes[:-1]) < 3000 < sizes[-1] < 50_000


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
    newer = {key: b"\x02" + value[1:] for key, value in eventful.saved.items()}
    with pytest.raises(UsageError, match=r"format 2.*upgrade"):
        Pool(eventful.settings, 2, newer)


def test_any_damaged_record_is_named(eventful):
    for key, value in eventful.saved.items():
        cut = value.partition(b"\n")[0][:-3]  # a summary follows the newline
        with pytest.raises(WorkerError, match="damaged"):
            Pool(eventful.settings, 2, eventful.saved | {key: cut})
