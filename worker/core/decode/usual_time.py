# cython: auto_pickle=False
"""The commonest spellings of a time, read without making a Python object.

This is only a shortcut. It gives what `times.read_time` would, or -1 to leave the value to it.
"""

from typing import Any

import cython


def read_usual_time(value: Any) -> cython.longlong:
    if type(value) is str:
        return _from_usual_text(value)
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


@cython.cfunc
def _from_usual_text(text: str) -> cython.longlong:
    """2026-01-05T10:00:00, with any fraction of a second, and then Z, +01:00 or nothing."""
    end: cython.Py_ssize_t = len(text)
    if end < 19 or end > 40 or text[4] != "-" or text[7] != "-" or text[10] not in "T ":
        return -1
    offset_minutes: cython.longlong = 0
    if text[end - 1] == "Z":
        end -= 1
    elif end >= 25 and text[end - 6] in "+-":
        end -= 6
        offset_minutes = _clock_minutes(text, end + 1)
        if offset_minutes < 0:
            return -1
        offset_minutes *= -1 if text[end] == "-" else 1
    millisecond: cython.longlong = 0
    if end != 19:
        if end < 23 or end > 29 or text[19] != "." or _digits(text, 23, end) < 0:
            return -1
        millisecond = _digits(text, 20, 23)
    days: cython.longlong = _days(_digits(text, 0, 4), _digits(text, 5, 7), _digits(text, 8, 10))
    minutes: cython.longlong = _clock_minutes(text, 11)
    second: cython.longlong = _digits(text, 17, 19)
    if days < 0 or minutes < 0 or text[16] != ":" or not 0 <= second < 60 or millisecond < 0:
        return -1
    return ((days * 1440 + minutes - offset_minutes) * 60 + second) * 1000 + millisecond


@cython.cfunc
def _days(year: cython.longlong, month: cython.longlong, day: cython.longlong) -> cython.longlong:
    """Days since 1970 of a date from 1971 to 2099, when every fourth year leaps. Else -1."""
    if not (1971 <= year <= 2099 and 1 <= month <= 12 and day >= 1):
        return -1
    if day > (28 + (year % 4 == 0) if month == 2 else 30 + (month + month // 8) % 2):
        return -1
    if month <= 2:  # count years from March, so that the leap day comes last
        year, month = year - 1, month + 12
    return (year - 1968) * 1461 // 4 + (153 * (month - 3) + 2) // 5 + day - 672


@cython.cfunc
def _clock_minutes(text: str, start: cython.Py_ssize_t) -> cython.longlong:
    hour: cython.longlong = _digits(text, start, start + 2)
    minute: cython.longlong = _digits(text, start + 3, start + 5)
    valid: cython.bint = 0 <= hour < 24 and text[start + 2] == ":" and 0 <= minute < 60
    return hour * 60 + minute if valid else -1


@cython.cfunc
def _digits(text: str, start: cython.Py_ssize_t, end: cython.Py_ssize_t) -> cython.longlong:
    number: cython.longlong = 0
    index: cython.Py_ssize_t
    for index in range(start, end):
        code: cython.longlong = ord(text[index])
        if not ord("0") <= code <= ord("9"):
            return -1
        number = number * 10 + code - ord("0")
    return number
