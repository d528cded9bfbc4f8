"""Days of traffic, of which the pool sees only the join's counters and clocks."""

import pytest

from tests.pool.rig import DAY, HOUR, START, Rig
from worker.config import Settings
from worker.core.record import LABEL, PREDICTION, Record

STOPPED = [("labels_stopped", "firing"), ("labels_stopped", "resolved")]
MATCH_RATE = [("match_rate", "firing"), ("match_rate", "resolved")]


def run(days, label_for, *, per_hour=lambda day: 100, live=True, scored=lambda day: True, **tables):
    """`label_for(time, rng)` gives a label's (arrival, time, offset of its ID), or None.

    Live, records are taken as they arrive. In a backlog they are taken by their times.
    """
    rig = Rig(output={"every": 1000}, **tables)
    arrivals = []
    for hour in range(24 * days):
        for offset in rig.rng.integers(0, HOUR, per_hour(hour // 24)).tolist():
            time, id = START + hour * HOUR + offset, int(next(rig.ids))
            if scored(hour // 24):
                arrivals.append((time, Record(PREDICTION, 0, time, b"%d" % id, score=offset)))
            if label := label_for(time, rig.rng):
                arrival, dated, wrong_by = label
                record = Record(LABEL, 0, dated, b"%d" % (id + wrong_by), positive=id % 3 == 0)
                arrivals.append((arrival, record))
    arrivals = [it for it in arrivals if it[0] < START + days * DAY]
    arrivals.sort(key=lambda it: (it[0], it[1].time_ms) if live else it[1].time_ms)
    for first in range(0, len(arrivals), 200):
        rig.take([record for _, record in arrivals[first : first + 200]])
    return rig


def labels(delay=HOUR, rate=1.0, during=(0, 0), then_rate=None, wrong_ids=False):
    def label_for(time, rng):
        broken = during[0] <= (time - START) / DAY < during[1]
        if rng.random() < (then_rate if broken and then_rate is not None else rate):
            return time + delay, time + delay, 10**9 * (broken and wrong_ids)
        return None

    return label_for


def nightly(dated_by_event, rate=1.0, days_late=0):
    def label_for(time, rng):
        upload = time - time % DAY + (1 + days_late) * DAY + 2 * HOUR + time % DAY // 100
        return (upload, time if dated_by_event else upload, 0) if rng.random() < rate else None

    return label_for


def day_of(alert):
    return int(alert["time"][8:10]) - 1


def test_labels_that_stop_raise_one_alert_until_they_return():
    rig = run(20, labels(during=(5, 10), then_rate=0))
    assert rig.events() == STOPPED
    assert [day_of(alert) for alert in rig.alerts] == [7, 10]
    assert rig.alerts[0]["newest_label"].startswith("2025-01-06T0")
    assert rig.alerts[0]["model"] is None


def test_label_silence_sets_the_patience():
    rig = run(3, labels(during=(1, 1.5), then_rate=0), alerts={"label_silence": "3h"})
    assert rig.events() == STOPPED


def test_a_pause_of_both_topics_is_no_alert():
    assert run(12, labels(), per_hour=lambda day: 0 if 3 <= day < 8 else 100).alerts == []


def test_the_first_label_may_take_max_delay():
    assert run(12, labels(delay=6 * DAY)).alerts == []
    rig = run(8, labels(rate=0))
    assert rig.events() == STOPPED[:1]
    assert (day_of(rig.alerts[0]), rig.alerts[0]["newest_label"]) == (7, None)


@pytest.mark.parametrize("live", [True, False], ids=["live", "backlog"])
@pytest.mark.parametrize("rate", [1.0, 0.1])
@pytest.mark.parametrize(
    ("dated_by_event", "max_delay"),
    [(True, "1h"), (True, "7d"), (False, "27h"), (False, "47h"), (False, "7d")],
)
@pytest.mark.slow
def test_nightly_uploads_raise_nothing(dated_by_event, max_delay, rate, live):
    uploads = nightly(dated_by_event, rate)
    assert run(16, uploads, live=live, join={"max_delay": max_delay}).alerts == []


def test_uploads_count_when_they_arrive_however_far_back_they_are_dated():
    assert run(16, nightly(dated_by_event=True, days_late=3)).alerts == []


@pytest.mark.parametrize(("before", "after"), [(30, 300), (300, 30)])
def test_a_tenfold_change_in_traffic_is_no_collapse(before, after):
    rig = run(24, labels(3 * DAY, 0.2), per_hour=lambda day: before if day < 10 else after)
    assert rig.alerts == []


@pytest.mark.parametrize("on_timeout", ["drop", "negative"])
@pytest.mark.parametrize("rate", [1.0, 0.2])
def test_labels_that_mostly_go_missing_raise_an_alert(rate, on_timeout):
    traffic = labels(rate=rate, during=(4, 8), then_rate=rate / 10)
    rig = run(12, traffic, join={"max_delay": "12h", "on_timeout": on_timeout})
    assert rig.events() == MATCH_RATE
    fired = rig.alerts[0]
    assert (fired["side"], day_of(fired)) in [("predictions", 4), ("predictions", 5)]
    assert fired["reference"] == pytest.approx(rate, rel=0.15)


def test_labels_with_wrong_ids_are_noticed_before_anything_expires():
    rig = run(18, labels(during=(5, 11), wrong_ids=True), join={"max_delay": "30d"})
    assert rig.events() == MATCH_RATE
    assert rig.alerts[0]["side"] == "labels"
    assert day_of(rig.alerts[0]) <= 9


def test_predictions_that_stop_are_noticed_through_their_labels():
    assert run(10, labels(), scored=lambda day: day < 5).events() == MATCH_RATE[:1]


def test_raising_the_sample_is_no_collapse_though_the_pool_has_yet_to_restart():
    rig, delay = Rig(output={"every": 1000}, join={"sample": 0.1}), 5 * 24
    for hour in range(24 * 30):
        if hour == 24 * 15:
            for processor in rig.processors:
                processor.settings = Settings.model_validate(rig.tables | {"join": {"sample": 1}})
        time, kept = START + hour * HOUR, range(10 if hour < 24 * 15 else 100)
        records = [Record(PREDICTION, 0, time, b"%d" % (hour * 100 + n)) for n in kept]
        if hour >= delay:
            records += [Record(LABEL, 0, time, b"%d" % ((hour - delay) * 100 + n)) for n in kept]
        rig.take(records)
    assert rig.processors[0].counts()["expired_labels"] > 5000
    assert rig.alerts == []


def test_match_drop_of_one_turns_the_rule_off():
    rig = run(10, labels(during=(5, 10), wrong_ids=True))
    assert rig.events() == MATCH_RATE[:1]
    rig.restart(alerts={"match_drop": 1})
    assert rig.events() == MATCH_RATE
    assert rig.alerts[1]["reason"] == "disabled"
