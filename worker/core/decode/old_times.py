"""Notice times that are read as decades old, and find the `time_format` that fits them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Final

from worker.config.duration import DAY_MS
from worker.config.inputs import InputSettings
from worker.core.decode.errors import Unusable, shown
from worker.core.decode.times import read_time
from worker.core.decode.values import read_number
from worker.core.findings.finding import Finding
from worker.core.findings.words import count
from worker.core.windows.update import iso_time

_YEAR_MS: Final = 365 * DAY_MS
OLD_MS: Final = 20 * _YEAR_MS  # before a record's timestamp
PAST_AGE_MS: Final = 20 * _YEAR_MS  # about 1990, for a row, which has no timestamp

_FORMATS: Final = ("epoch_days", "spreadsheet", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")


class OldTimes:
    """A count of one side's times that are decades too old, with the first and the last."""

    def __init__(self, side: str, table: InputSettings) -> None:
        self._side, self._table = side, table
        self._count = 0
        self._first: Any = None
        self._last: tuple[Any, int, int, int] = (None, 0, 0, 0)

    def add(self, value: Any, time_ms: int, timestamp_ms: int, now_ms: int) -> None:
        self._count += 1
        self._first = value if self._first is None else self._first
        self._last = value, time_ms, timestamp_ms, now_ms

    def finding(self, times: int) -> Finding | None:
        """Of this many in all. A file may well spell out old dates."""
        value, time_ms, timestamp_ms, now_ms = self._last
        is_meant = self._table.time_format == "epoch" or (
            timestamp_ms < 0 and ("%" in (self._table.time_format or "") or not _is_number(value))
        )
        if not self._count or 100 * self._count < times or is_meant:
            return None
        setting = f"{self._side}.time_format"
        text = (
            f"{self._count:,} of {count(times, 'time')} in {self._side}.time are decades old: "
            f"{shown(value)} is read as {iso_time(time_ms)}"
        )
        if timestamp_ms >= 0:
            text += f", in a record of {iso_time(timestamp_ms)}"
        advice = (
            f"Set {setting} to their strptime pattern, or point {self._side}.time at another "
            f'field. If they are meant so, set {setting} = "epoch".'
        )
        if fitting := fitting_format([self._first, value], now_ms):
            advice = (
                f'Set {setting} = "{fitting}", which reads it as '
                f"{iso_time(read_time(value, fitting))}."
            )
        return Finding("misread_times", setting, f"{text}.", advice)


def fitting_format(values: Sequence[Any], now_ms: int) -> str | None:
    """The `time_format` by which all these are times of this age, if there is one."""
    for time_format in _FORMATS:
        with suppress(Unusable):
            if all(PAST_AGE_MS < read_time(it, time_format) < now_ms + DAY_MS for it in values):
                return time_format
    return None


def _is_number(value: Any) -> bool:
    with suppress(Unusable):
        return read_number(value) >= 0
    return False
