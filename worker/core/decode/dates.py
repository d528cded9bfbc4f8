"""Dates as people and spreadsheets write them: the year last, a 12-hour clock, or a serial number.

A date such as 02/03/2026 is read only in the order that `time_format` names. So is 13/03/2026,
or half of each month would be read and the rest refused.
"""

import calendar
import re
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any, Final

from worker.config.spelling import spelling_of
from worker.core.decode.errors import Unusable, shown

DAYS_TO_1970: Final = 25_569  # from 30 December 1899, a spreadsheet's day 0
NEEDS_FORMAT: Final = 'set time_format to "day_first" or "month_first"'

_LAST_DAY: Final = 2_958_465  # of the year 9999
_DAYS: Final = re.compile(r"[0-9]{1,7}(\.[0-9]{0,30})?")
_NUMERIC: Final = re.compile(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{2}),?([T ].*|)")
_DAY, _MONTH = r"(?P<day>[0-9]{1,2})", r"(?P<month>[A-Z]{3,9})\.?"
_YEAR: Final = r"(?P<year>[0-9]{4}|[0-9]{2}),?(?P<rest>[T ].*|)"
_NAMED: Final = [
    re.compile(rf"(?:[A-Z]+DAY, |[A-Z]{{3}}, )?{first}[-/. ]+{second}[-/., ]+{_YEAR}")
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY))
]
_TWELVE_HOURS: Final = re.compile(r"(?<![0-9:])(1[0-2]|0?[1-9])(:[0-9:.,]+)\s?([AP])M\b")
_RUN_TOGETHER: Final = re.compile(r"(?:%[YymdjHIMS]){2,}")
_MONTHS: Final = [name.upper() for name in calendar.month_name[1:]]


def year_first(text: str, time_format: str | None) -> str:
    """In capitals, with the date as year-month-day and a 24-hour clock, if it had others."""
    written = _TWELVE_HOURS.sub(_in_24_hours, text.upper())
    if date := _NUMERIC.fullmatch(written):
        day, mark, month, year, rest = date.groups()
        if time_format == "month_first":
            day, month = month, day
        elif time_format != "day_first" and (mark != "." or len(year) == 2):
            raise Unusable(
                f"is {shown(text)}, a date whose order differs by country: {NEEDS_FORMAT}"
            )
        return f"{_in_full(year)}-{month}-{day}{rest}"
    for pattern in _NAMED:
        if date := pattern.fullmatch(written):
            for number, name in enumerate(_MONTHS, 1):
                if name.startswith(date["month"]):
                    return f"{_in_full(date['year'])}-{number}-{date['day']}{date['rest']}"
    return written


def by_pattern(value: Any, pattern: str) -> datetime:
    """Raises Unusable. Fields that run together must have all their digits.

    By itself `strptime` reads 2026030112 as two minutes past one, if it is told of minutes.
    """
    texts = [value.strip() if isinstance(value, str) else str(value)]
    if len(texts[0]) <= 100 and (whole := spelling_of(texts[0]) or "").isdigit():
        texts += [whole, f"0{whole}"]  # as a number it may have gained ".0", or lost a zero
    for text in texts:
        with suppress(ValueError):
            moment = datetime.strptime(text[:200], pattern)
            if all(moment.strftime(run) in text for run in _RUN_TOGETHER.findall(pattern)):
                return moment
    raise Unusable(f"is {shown(value)}, which does not fit time_format, {pattern!r}")


def orders_of(text: str) -> dict[str, tuple[int, int]] | None:
    """The month and the day under each order that fits. None unless the year is last."""
    date = _NUMERIC.fullmatch(text.strip())
    if date is None:
        return None
    first, second = int(date[1]), int(date[3])
    orders = {"day_first": (second, first), "month_first": (first, second)}
    if date[2] == "." and len(date[4]) == 4 and max(first, second) <= 12:
        return dict.fromkeys(orders, (second, first))  # by custom, unless its column says otherwise
    if len(date[4]) == 2 and second <= 12:
        return orders  # the year could be first as well, so it rules out nothing
    return {order: it for order, it in orders.items() if 1 <= it[0] <= 12 and 1 <= it[1] <= 31}


def as_days(value: Any) -> float | None:
    """The number, if it could be a spreadsheet's count of days."""
    if isinstance(value, str) and _DAYS.fullmatch(value.strip()):
        value = float(value.strip())
    is_number = isinstance(value, int | float | Decimal) and not isinstance(value, bool)
    return float(value) if is_number and value == value and 0 <= value <= _LAST_DAY else None


def _in_full(year: str) -> str:
    return year if len(year) == 4 else f"{19 if year >= '70' else 20}{year}"


def _in_24_hours(clock: re.Match[str]) -> str:
    return f"{int(clock[1]) % 12 + 12 * (clock[3] == 'P')}{clock[2]}"
