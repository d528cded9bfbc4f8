"""Misread times on Kafka are named as such, and no setting is stretched over decades."""

import re

import pytest

from tests.check.test_findings import EVENTS, is_clean, only, report
from tests.check.topics import DAY, HOUR, events, labels, predictions
from tests.decode.messages import NOW_MS
from tests.findings.simulation import Traffic, findings_of
from tests.replay.conftest import replay  # noqa: F401
from tests.replay.test_findings import findings, rows
from worker.core.windows.update import iso_time


def dated(time, made=EVENTS):
    return labels(made, lambda e: {"event_id": e["id"], "label": e["label"], "at": time(e)})


def test_check_names_a_count_of_days():
    made = [e | {"time": e["time"] // DAY * DAY} for e in events(step_ms=HOUR // 4)]
    sides = predictions(made), dated(lambda e: e["time"] // DAY, made)
    text = report(*sides, labels_time="at")
    assert 'Set labels.time_format = "epoch_days"' in text
    assert "will not work" in text
    assert not re.search(r"\d{4}d", text)
    assert is_clean(report(*sides, labels_time="at", labels_time_format="epoch_days"))


def test_a_stray_zero_stretches_no_setting():
    text = report(labelled=dated(lambda e: e["time"] * (e["n"] != 200)), labels_time="at")
    assert not re.search(r'"\d{4,}d', text)


@pytest.mark.parametrize(("max_delay", "level"), [("30m", "error"), ("7d", "warning")])
def test_check_names_a_local_time(max_delay, level):
    local = dated(lambda e: iso_time(e["time"] + e["delay"] - 5 * HOUR).removesuffix("Z"))
    config = {"labelled": local, "labels_time": "at", "join_max_delay": max_delay}
    assert 'set labels.time_zone = "-05:00"' in only(level, report(**config))
    assert is_clean(report(**config, labels_time_zone="-05:00"))


def test_the_worker_names_labels_that_come_hours_early():
    traffic = Traffic(500, days=2, delay=lambda rng, _: -5 * HOUR + rng.uniform(0, HOUR))
    tables = {"labels": {"time": "at"}, "join": {"max_delay": "30m"}}
    assert findings_of(traffic, looks=3, **tables).keys() == {"early_labels"}


@pytest.mark.parametrize(
    ("time", "time_format"),
    [(lambda n: f"1985-03-01T00:{n:02}:00Z", {}), (lambda n: n, {"time_format": "epoch"})],
)
def test_a_file_may_mean_its_old_times(time, time_format, replay):  # noqa: F811
    made = [row | {"at": time(n)} for n, row in enumerate(rows())]
    assert findings(replay(made, predictions={"time": "at", **time_format})) == []


def test_a_backfill_of_some_years_is_not_misread():
    made = [e | {"time": e["time"] - 3000 * DAY} for e in EVENTS]
    sent_now = [it | {"timestamp": NOW_MS} for it in dated(lambda e: e["time"] + e["delay"], made)]
    assert is_clean(report(predictions(made), sent_now, labels_time="at"))
