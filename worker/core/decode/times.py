# cython: auto_pickle=False
"""Read an instant, in whole milliseconds since 1970.

Text is ISO 8601, and UTC if it has no offset. A number's size tells its unit: seconds below 1e11
(the year 5138), then milliseconds, microseconds and nanoseconds at each further factor of 1,000.
`dates.py` has the spellings of spreadsheets, some of which need a `time_format`.
"""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, Final

import cython

from worker.config.iso_time import parse_iso_time
from worker.core.decode.dates import DAYS_TO_1970, as_days, year_first
from worker.core.decode.errors import Unusable, shown

MAX_TIME_MS: Final = 253_402_300_799_999  # the end of the year 9999

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH: Final = datetime(1970, 1, 1)
_MILLISECOND: Final = timedelta(milliseconds=1)
_NUMBER: Final = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
# What Go, Java, BigQuery and spreadsheets make of ISO 8601.
_NEARLY_ISO: Final = re.compile(
    r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})"
    r"(?:[T ]+([0-9]{1,2})(:[0-9:.,]+) ?"
    r"(?:(?:UTC|GMT)?([-+][0-9:]+)(?: [A-Z]+|\[.+\])?|(?:Z|UTC|GMT)(?:\[.+\])?)?)?"
)


def read_time(value: Any, time_format: str | None = None) -> int:
    """Raises Unusable with the rest of a sentence that starts with the field's name."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if time_format == "spreadsheet" and (days := as_days(value)) is not None:
        time_ms = round((days - DAYS_TO_1970) * 86_400_000)
    else:
        time_ms = _from_text(value, time_format) if isinstance(value, str) else _from_object(value)
    if time_ms is None:
        raise Unusable(
            f"is {shown(value)}, not a time: write ISO 8601, such as 2026-01-05T10:00:00Z, "
            "or the seconds, milliseconds, microseconds or nanoseconds since 1970"
        )
    if not 0 <= time_ms <= MAX_TIME_MS:
        raise Unusable(f"is {shown(value)}, which is not a time from the years 1970 to 9999")
    return int(time_ms)


@cython.cfunc
def _from_text(text: str, time_format: str | None) -> Any:
    text = text.strip()
    if len(text) > 100:
        return None
    if ":" not in text and (number := _NUMBER.fullmatch(text)):
        return _from_number(Decimal(text) if number.lastindex else int(text))
    try:
        return _from_datetime(parse_iso_time(text))
    except ValueError:
        match = _NEARLY_ISO.fullmatch(year_first(text, time_format))
    if match is None:
        return None
    year, month, day, hour, rest, offset = match.groups("")
    text = f"{year}-{month.zfill(2)}-{day.zfill(2)}T{hour.zfill(2)}{rest}{offset}"
    try:
        return _from_datetime(parse_iso_time(text))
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
        return _from_datetime(value)
    if isinstance(value, date):
        return _from_datetime(datetime(value.year, value.month, value.day))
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
def _from_datetime(moment: Any) -> Any:
    return (moment - (_NAIVE_EPOCH if moment.tzinfo is None else _EPOCH)) // _MILLISECOND
