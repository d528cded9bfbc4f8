"""A chart's vertical axis, chosen so that round values fall on the middles of rows."""

import math
from typing import Final, NamedTuple, Self

_LEAST_RANGE: Final = 0.05  # so that noise does not look like an event
# The distance between two labels, as a value and in rows, with the finest scale first.
_SPACINGS: Final = sorted(
    ((tick, rows) for tick in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0) for rows in (2, 3, 4, 5, 6)),
    key=lambda spacing: spacing[0] / spacing[1],
)


class Scale(NamedTuple):
    step: float  # from one row to the next
    top: int  # the first row's value, in steps
    rows_per_label: int

    @classmethod
    def fit(cls, low: float, high: float, rows: int) -> Self:
        """The finest scale that holds these values. It needs at least 3 rows."""
        for tick, rows_per_label in _SPACINGS:
            step = tick / rows_per_label
            bottom, top = round(low / step), round(high / step)
            if max(top - bottom, rows_per_label) < rows and step * rows >= _LEAST_RANGE:
                break
        centred = top + math.ceil((rows - 1 - top + bottom) / 2)
        return cls(step, min(max(centred, rows - 1), round(1 / step)), rows_per_label)

    def depth(self, value: float) -> float:
        """In rows, from the chart's top edge down to the value."""
        return 0.5 + self.top - value / self.step

    def label(self, row: int) -> float | None:
        steps = self.top - row
        return steps * self.step if steps >= 0 and steps % self.rows_per_label == 0 else None
