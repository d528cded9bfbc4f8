"""The values of `time_format` and `time_zone`."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Annotated, Final
from zoneinfo import ZoneInfo

from pydantic import AfterValidator

NAMED_FORMATS: Final = ("day_first", "month_first", "spreadsheet", "epoch", "epoch_days")

_OFFSET: Final = re.compile(r"(?:UTC)?([-+])(0[0-9]|1[0-4]):([0-5][0-9])")
_TRIAL: Final = datetime(2026, 11, 23, 17, 48, 39, tzinfo=UTC)


def zone_named(name: str) -> tzinfo:
    """From the system's zone database, or else the `tzdata` package's. Raises ValueError."""
    if offset := _OFFSET.fullmatch(name):
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(-span if offset[1] == "-" else span)
    try:
        if name != "localtime":  # which would differ from worker to worker
            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    raise ValueError('must be a zone such as "America/New_York", or an offset such as "-05:00"')


def _check_zone(name: str) -> str:
    zone_named(name)
    return name


def _check_format(text: str) -> str:
    """A pattern must read back what it writes, as `strptime` fills in whatever that lacks."""
    if text in NAMED_FORMATS:
        return text
    if "%" not in text:
        names = ", ".join(f'"{name}"' for name in NAMED_FORMATS)
        raise ValueError(f'must be {names} or a strptime pattern, such as "%Y%m%d%H%M"')
    if "%Z" in text:
        raise ValueError("%Z gives no offset: use %z, or write the letters out and set time_zone")
    try:
        read = datetime.strptime(_TRIAL.strftime(text), text)
    except (ValueError, re.error):
        raise ValueError("has a % code that Python's strptime lacks, or one code twice") from None
    if read.date() != _TRIAL.date():
        raise ValueError("must have a year, a month and a day, as %Y, %m and %d are")
    if read.hour not in (0, _TRIAL.hour):
        raise ValueError("has %I with no %p to tell the afternoon: add that, or use %H")
    return text


TimeFormat = Annotated[str, AfterValidator(_check_format)]
TimeZone = Annotated[str, AfterValidator(_check_zone)]
