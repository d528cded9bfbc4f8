"""Tell from a whole column of times how it is written, where one value alone cannot say.

02/03/2026 has its day first if 13/03/2026 is anywhere in its column. Numbers count a spreadsheet's
days if all of them, read so, fall between the year 2000 and now.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Final

from worker.config.time_settings import TimeFormat
from worker.core.decode import Unusable
from worker.core.decode.dates import DAYS_TO_1970, as_days, orders_of
from worker.core.decode.field import Field
from worker.core.decode.parts import MessageParts
from worker.errors import UsageError

_YEAR_2000: Final = 36_526
_ORDERS: Final[tuple[TimeFormat, ...]] = ("day_first", "month_first")


class TimeColumn:
    """A column of times, and what it has shown of its format. `setting` is its key."""

    def __init__(self, setting: str) -> None:
        self.setting = setting
        self._needs: dict[str, str] = {}  # by order, the first date that fits no other
        self._ambiguous: str | None = None  # the first that fits both, with two meanings
        self._has_dates = self._has_days = self._has_other_numbers = False
        self._last_day = DAYS_TO_1970 + time.time() / 86_400 + 366

    @property
    def is_in_doubt(self) -> bool:
        return self._has_dates or (self._has_days and not self._has_other_numbers)

    def observe(self, path: str, rows: Sequence[object], places: Iterator[str]) -> None:
        for row_values, place in zip(_values_at(path, rows), places, strict=True):
            for value in row_values:
                if isinstance(value, str) and (orders := orders_of(value)):
                    self._has_dates = True
                    if len(orders) == 1:
                        self._needs.setdefault(min(orders), f"{place} has {value[:40]!r}")
                    elif len(set(orders.values())) > 1:
                        self._ambiguous = self._ambiguous or f"{place} has {value[:40]!r}"
                elif (days := as_days(value)) is not None:
                    is_recent = _YEAR_2000 <= days <= self._last_day
                    self._has_days |= is_recent
                    self._has_other_numbers |= not is_recent

    def order(self) -> TimeFormat | None:
        """The only one that fits all its dates."""
        if len(self._needs) > 1:
            raise UsageError(
                f"{self.setting} mixes two orders of day and month: {self._needs['day_first']}, "
                f"but {self._needs['month_first']}; save the column as yyyy-mm-dd"
            )
        return next((order for order in _ORDERS if order in self._needs), None)

    def time_format(self, neighbours_order: TimeFormat | None) -> TimeFormat | None:
        """Raises UsageError if two fit."""
        if not self._has_dates:
            return "spreadsheet" if self.is_in_doubt else None
        order = self.order() or neighbours_order
        if order is None and self._ambiguous:
            raise UsageError(
                f"{self._ambiguous}, and no date in that column shows whether the day or the month "
                f'is first; set {self.setting}_format to "day_first" or "month_first", or save it '
                "as yyyy-mm-dd"
            )
        return order or "day_first"


def _values_at(path: str, rows: Sequence[object]) -> Iterator[list[Any]]:
    field, parts = Field("", path), MessageParts(None)
    for row in rows:
        found = []
        if isinstance(row, dict):
            parts.open_row(row)
            with suppress(Unusable):
                found = field.find_all(parts)
        yield found
