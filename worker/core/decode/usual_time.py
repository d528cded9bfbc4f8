# cython: auto_pickle=False
"""The commonest spellings of a time.

This is only a shortcut. It gives what `times.read_time` would, or -1 to leave the value to it.
"""

from datetime import UTC, datetime
from typing import Any

import cython
from cython.cimports.cpython.datetime import (
    timedelta_days,
    timedelta_microseconds,
    timedelta_seconds,
)

_EPOCH, _NAIVE_EPOCH = datetime(1970, 1, 1, tzinfo=UTC), datetime(1970, 1, 1)
_from_iso = datetime.fromisoformat


def read_usual_time(value: Any) -> cython.longlong:
    if type(value) is str:
        text: str = value
        if not (18 < len(text) <= 40 and text[10] in "T " and text[16] == ":"):
            return -1
        try:
            moment = _from_iso(text)
        except ValueError:
            return -1
        since = moment - (_NAIVE_EPOCH if moment.tzinfo is None else _EPOCH)
        days: cython.longlong = timedelta_days(since)
        whole: cython.longlong = days * 86_400 + timedelta_seconds(since)
        time_ms: cython.longlong = whole * 1000 + timedelta_microseconds(since) // 1000
        return time_ms if 0 <= days < 100_000 else -1
    if type(value) is int and 0 <= value < 9_000_000_000_000_000_000:
        number: cython.longlong = value
        if number < 100_000_000_000:
            return number * 1000
        if number < 100_000_000_000_000:
            return number
        return number // (1000 if number < 100_000_000_000_000_000 else 1_000_000)
    if type(value) is float and 0 <= value < 4e9:
        # The product may be rounded across a whole millisecond, which the quotient reveals.
        seconds: cython.double = value
        nearest_ms: cython.longlong = cython.cast(cython.longlong, seconds * 1000 + 0.5)
        return nearest_ms - (nearest_ms / 1000.0 > seconds)
    return -1
