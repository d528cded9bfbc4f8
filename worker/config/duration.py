"""Durations: written with units ("7d", "1h30m", "2 days") and held as whole milliseconds.

A bare number other than 0 is refused, since Kafka's users would mean milliseconds by it and
Python's would mean seconds.
"""

import re
from decimal import Decimal
from typing import Annotated, Any, Final

from pydantic import AfterValidator, BeforeValidator, PlainSerializer

SECOND_MS: Final = 1000
MINUTE_MS: Final = 60 * SECOND_MS
HOUR_MS: Final = 60 * MINUTE_MS
DAY_MS: Final = 24 * HOUR_MS
MAX_DURATION_MS: Final = 36_500 * DAY_MS

_UNITS: Final = {"d": DAY_MS, "h": HOUR_MS, "m": MINUTE_MS, "s": SECOND_MS, "ms": 1}
_SPELLINGS: Final = {
    spelling: unit_ms
    for spellings, unit_ms in [
        ("w week weeks", 7 * DAY_MS),
        ("d day days", DAY_MS),
        ("h hr hrs hour hours", HOUR_MS),
        ("m min mins minute minutes", MINUTE_MS),
        ("s sec secs second seconds", SECOND_MS),
        ("ms millisecond milliseconds", 1),
    ]
    for spelling in spellings.split()
}
_TERM: Final = re.compile(r"([0-9]{1,20}(?:\.[0-9]{1,20})?)\s*([A-Za-z]+)\s*")
_ADVICE: Final = 'must be a duration with a unit (ms, s, m, h, d or w), such as "90s" or "1h30m"'


def parse_duration(value: object) -> int:
    """The milliseconds in a duration as the config writes it."""
    text = str(value).strip()
    if text == "0":
        return 0
    if not text or _TERM.sub("", text):
        raise ValueError(_ADVICE)
    total_ms = Decimal(0)
    for amount, unit in _TERM.findall(text):
        if unit == "M":
            raise ValueError('"M" could be minutes or months: write "m" or a number of days')
        if unit.lower() not in _SPELLINGS:
            raise ValueError(_ADVICE)
        total_ms += Decimal(amount) * _SPELLINGS[unit.lower()]
    if total_ms > MAX_DURATION_MS:
        raise ValueError(f"must be at most {format_duration(MAX_DURATION_MS)}")
    if total_ms % 1:
        raise ValueError("must be a whole number of milliseconds")
    return int(total_ms)


def format_duration(duration_ms: int) -> str:
    """The exact duration as the config would write it, such as "1h30m"."""
    text = ""
    for unit, unit_ms in _UNITS.items():
        amount, duration_ms = divmod(duration_ms, unit_ms)
        if amount:
            text += f"{amount}{unit}"
    return text or "0s"


def format_roughly(duration_ms: int) -> str:
    """Only the two largest units, such as "2d6h"."""
    for unit_ms, next_ms in ((DAY_MS, HOUR_MS), (HOUR_MS, MINUTE_MS), (MINUTE_MS, SECOND_MS)):
        if duration_ms >= unit_ms:
            return format_duration(duration_ms - duration_ms % next_ms)
    return format_duration(duration_ms)


def _refuse_zero(duration_ms: int) -> int:
    if duration_ms == 0:
        raise ValueError("must be longer than 0")
    return duration_ms


def written(text: str) -> Any:
    """A default, which is validated like any value: `grace: Duration = written("1m")`."""
    return text


Duration = Annotated[int, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
PositiveDuration = Annotated[Duration, AfterValidator(_refuse_zero)]
