"""`time_format` as a pattern or a count of days, and `time_zone`."""

import zoneinfo
from datetime import UTC, date, datetime

import pandas as pd
import pytest
from pydantic import ValidationError

from tests.decode.messages import label, message, reason
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.record import LABEL

NEW_YORK = {"time_zone": "America/New_York"}


def ms(text):
    return pd.Timestamp(text).value // 10**6


def time_of(value, **table):
    settings = Settings.model_validate({"labels": {"time": "t", **table}})
    row = {"event_id": 1, "label": 1, "t": value}
    (record,) = Decoder(settings, LABEL).decode_rows([row], 0, ms("2030-01-01"))
    return record.time_ms if record.kind == LABEL else reason(record)


@pytest.mark.parametrize(
    ("value", "time_format", "local"),
    [
        (202503011205, "%Y%m%d%H%M", "2025-03-01 12:05"),
        ("202503011205.0", "%Y%m%d%H%M", "2025-03-01 12:05"),
        (1032025, "%d%m%Y", "2025-03-01"),
        ("1/3/25 9:05 PM", "%d/%m/%y %I:%M %p", "2025-03-01 21:05"),
        ("2025-13-07 00:00:00", "%Y-%d-%m %H:%M:%S", "2025-07-13"),
        (datetime(2025, 7, 1, 8), "%Y%m%d", "2025-07-01 08:00"),
        (20148, "epoch_days", "2025-03-01"),
        ("20148.5", "epoch_days", "2025-03-01 12:00"),
        (45839.25, "spreadsheet", "2025-07-01 06:00"),
        ("\x1d45839.25 ", "spreadsheet", "2025-07-01 06:00"),
        ("2025-07-01T08:00:00", None, "2025-07-01 08:00"),
        ("Jul 1, 2025 8:00 AM", None, "2025-07-01 08:00"),
        ("2025-01-01", None, "2025-01-01"),
        (date(2025, 7, 1), None, "2025-07-01"),
    ],
)
def test_a_time_with_no_offset_is_in_the_zone(value, time_format, local):
    assert time_of(value, time_format=time_format) == ms(local)
    for zone in "America/New_York", "+05:30":
        expected = ms(pd.Timestamp(local, tz=zone))
        assert time_of(value, time_format=time_format, time_zone=zone) == expected


@pytest.mark.parametrize(
    ("value", "time_format"),
    [
        ("2025-07-01T08:00:00Z", None),
        ("2025-07-01 08:00:00 UTC", None),
        (1751356800, None),
        (datetime(2025, 7, 1, 8, tzinfo=UTC), None),
        ("01/Jul/2025:10:00:00 +0200", "%d/%b/%Y:%H:%M:%S %z"),
    ],
)
def test_an_instant_is_not_moved(value, time_format):
    assert time_of(value, time_format=time_format, **NEW_YORK) == ms("2025-07-01T08:00Z")


@pytest.mark.parametrize("value", [2025030112, 20250301120, "2025-03-01", True, [], 202513011200])
def test_a_pattern_must_fit_in_full(value):
    assert "does not fit time_format" in time_of(value, time_format="%Y%m%d%H%M")


@pytest.mark.parametrize(
    ("local", "written", "meant"),
    [
        ("2025-11-02 01:30:00", "2025-11-02T05:30:02Z", "2025-11-02T05:30Z"),
        ("2025-11-02 01:30:00", "2025-11-02T06:30:02Z", "2025-11-02T06:30Z"),
        ("2025-03-09 02:30:00", "2025-03-09T07:30:02Z", "2025-03-09T07:30Z"),
    ],
)
def test_when_clocks_change_the_timestamp_decides(local, written, meant):
    sent = message({"event_id": 1, "label": 1, "t": local}, timestamp=ms(written))
    assert label(sent, time="t", **NEW_YORK).time_ms == ms(meant)


def test_a_row_takes_the_first_of_two_meanings():
    assert time_of("2025-11-02 01:30:00", **NEW_YORK) == ms("2025-11-02T05:30Z")


@pytest.mark.parametrize(
    ("value", "remedy"),
    [
        ("2026-01-05 19:00:00", {"time_zone": "Asia/Tokyo"}),
        (20260105100000, {"time_format": "%Y%m%d%H%M%S"}),
    ],
)
def test_a_time_in_the_future_names_the_setting_that_mends_it(value, remedy):
    row = {"event_id": 1, "label": 1, "t": value}
    assert f"set {min(remedy)}" in reason(label(row, time="t"))
    assert label(row, time="t", **remedy).time_ms == ms("2026-01-05T10:00Z")
    assert "; " not in reason(label(row | {"t": "2026-01-05T19:00:00Z"}, time="t"))


def test_a_machine_needs_no_zone_database():
    zoneinfo.reset_tzpath([])
    zoneinfo.ZoneInfo.clear_cache()
    try:
        assert time_of("2025-07-01", time_zone="Europe/Oslo") == ms("2025-06-30T22:00Z")
    finally:
        zoneinfo.reset_tzpath()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"time_format": "yyyyMMdd"}, "or a strptime pattern"),
        ({"time_format": "%Y%M%d"}, "a year, a month and a day"),
        ({"time_format": "%Y%m%d %I:%M"}, "no %p"),
        ({"time_format": "%Y%m%d %Z"}, "gives no offset"),
        ({"time_format": "%Y%m%d%m"}, "twice"),
        ({"time_format": "%s"}, "strptime lacks"),
        *[({"time_zone": it}, "must be a zone") for it in ("", "America", "../x", "localtime")],
    ],
)
def test_settings_that_would_misread_are_refused(table, cause):
    with pytest.raises(ValidationError, match=cause):
        Settings.model_validate({"labels": table})
