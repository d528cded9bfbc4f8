# cython: auto_pickle=False
"""Read an instant, in whole milliseconds since 1970.

Text is ISO 8601. A number's size tells its unit: seconds below 1e11 (the year 5138), then
milliseconds, microseconds and nanoseconds at each further factor of 1,000. `dates.py` has the
spellings of spreadsheets, some of which need a `time_format`.

A time with no offset, a date and a count of days are in the zone given, or else in UTC.
"""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Any, Final

import cython

from worker.config.iso_time import parse_iso_time
from worker.core.decode.dates import DAYS_TO_1970, as_days, by_pattern, year_first
from worker.core.decode.errors import Unusable, shown

MAX_TIME_MS: Final = 253_402_300_799_999  # the end of the year 9999

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH: Final = datetime(1970, 1, 1)
_MILLISECOND: Final = timedelta(milliseconds=1)
_DAY_ZERO: Final = {"spreadsheet": DAYS_TO_1970, "epoch_days": 0}
_HOUR_MS: Final = 3_600_000
_NUMBER: Final = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
# What Go, Java, BigQuery and spreadsheets make of ISO 8601.
_NEARLY_ISO: Final = re.compile(
    r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})"
    r"(?:[T ]+([0-9]{1,2})(:[0-9:.,]+) ?"
    r"(?:(?:UTC|GMT)?([-+][0-9:]+)(?: [A-Z]+|\[.+\])?|(Z|UTC|GMT)(?:\[.+\])?)?)?"
)


def read_time(
    value: Any, time_format: str | None = None, zone: tzinfo | None = None, near_ms: int = -1
) -> int:
    """Raises Unusable with the rest of a sentence that starts with the field's name.

    Where clocks go back, a local time has two meanings. It takes the one nearer to `near_ms`.
    """
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    time_ms: Any
    if time_format in _DAY_ZERO and (days := as_days(value)) is not None:
        time_ms = round((days - _DAY_ZERO[time_format]) * 86_400_000)
        if zone is not None and 0 <= time_ms <= MAX_TIME_MS:
            time_ms = _NAIVE_EPOCH + time_ms * _MILLISECOND
    elif time_format and "%" in time_format and not isinstance(value, date):
        time_ms = by_pattern(value, time_format)
    else:
        time_ms = _from_text(value, time_format) if isinstance(value, str) else _from_object(value)
    if isinstance(time_ms, datetime):
        time_ms = _from_datetime(time_ms, zone, near_ms)
    if time_ms is None:
        raise Unusable(
            f"is {shown(value)}, not a time: write ISO 8601, such as 2026-01-05T10:00:00Z, "
            "or the seconds, milliseconds, microseconds or nanoseconds since 1970, "
            "or set time_format to its strptime pattern"
        )
    if not 0 <= time_ms <= MAX_TIME_MS:
        raise Unusable(f"is {shown(value)}, which is not a time from the years 1970 to 9999")
    return int(time_ms)


def why_ahead(value: Any, time_format: str | None, zone: tzinfo | None, ahead_ms: int) -> str:
    """The end of the reason for a time in the future, if a setting may be missing."""
    if ahead_ms > 24 * _HOUR_MS:
        is_number = time_format is None and str(value).isdigit()
        return "; if its digits spell a date, set time_format to their pattern" * is_number
    if zone is None and read_time(value, time_format) != read_time(
        value, time_format, timezone(timedelta(hours=1))
    ):
        return "; it has no offset, so if it is a local time, set time_zone"
    return ""


@cython.cfunc
def _from_text(text: str, time_format: str | None) -> Any:
    text = text.strip()
    if len(text) > 100:
        return None
    if ":" not in text and (number := _NUMBER.fullmatch(text)):
        return _from_number(Decimal(text) if number.lastindex else int(text))
    try:
        return parse_iso_time(text)
    except ValueError:
        match = _NEARLY_ISO.fullmatch(year_first(text, time_format))
    if match is None:
        return None
    year, month, day, hour, rest, offset, utc = match.groups("")
    text = f"{year}-{month.zfill(2)}-{day.zfill(2)}T{hour.zfill(2)}{rest}{'Z' if utc else offset}"
    try:
        return parse_iso_time(text)
    except ValueError:
        return None


@cython.cfunc
def _from_object(value: Any) -> Any:
    if isinstance(value, int):
        return None if isinstance(value, bool) else _from_number(value)
    if isinstance(value, (float, Decimal)):
        # By way of its text, so that 1767607200.123 is not read as a hair less.
        number = Decimal(str(value))
        return _from_number(number) if number.is_finite() else None
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    return None


@cython.cfunc
def _from_number(number: Any) -> Any:
    if number < 0 or number >= 10**21:
        return -1
    if number < 10**11:
        return int(number * 1000)
    if number < 10**14:
        return int(number)
    return int(number) // (1000 if number < 10**17 else 1_000_000)


@cython.cfunc
def _from_datetime(moment: Any, zone: Any, near_ms: Any) -> Any:
    if moment.tzinfo is not None:
        return (moment - _EPOCH) // _MILLISECOND
    if zone is None:
        return (moment - _NAIVE_EPOCH) // _MILLISECOND
    first = (moment.replace(tzinfo=zone, fold=0) - _EPOCH) // _MILLISECOND
    if near_ms <= first:
        return first
    second = (moment.replace(tzinfo=zone, fold=1) - _EPOCH) // _MILLISECOND
    return second if first < second and first + second < 2 * near_ms else first
