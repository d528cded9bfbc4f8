"""The AUC over stream time: a line of Braille dots, on a band that is its confidence interval.

A character cell holds 2 by 4 dots. The band is a background, in steps of half a cell. The
forecast is a dotted line, in the cells that the AUC leaves free.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Final, NamedTuple, Self

import numpy as np
from rich.text import Text

from worker.views.watch.board import Point

FORECAST: Final = "color(214)"

_LEAST_RANGE: Final = 0.05  # so that noise does not look like an event
# The distance between two labels, as a value and in rows, with the finest scale first.
_TICKS: Final = 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0
_SPACINGS: Final = sorted(
    ((tick, rows) for tick in _TICKS for rows in (2, 3, 4, 5, 6)),
    key=lambda spacing: spacing[0] / spacing[1],
)
_BRAILLE: Final = 0x2800
_DOTS: Final = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))  # by row, then column
_AXIS_WIDTH: Final = len("0.900 ┤")
_DAY_S: Final = 86_400

# The colours of the line and of the band, without and with an open alert.
_COLOURS: Final = {False: ("bright_cyan", "color(24)"), True: ("color(217)", "color(88)")}


class AucAxis(NamedTuple):
    """The vertical axis, chosen so that round values fall on the middles of rows."""

    step: float  # from one row to the next
    top: int  # the first row's value, in steps
    rows_per_label: int
    is_signed: bool = False  # for a difference of AUCs, whose scale may be ten times as fine

    @classmethod
    def fit(cls, low: float, high: float, rows: int, is_signed: bool = False) -> Self:
        """The finest scale that holds these values. It needs at least 3 rows."""
        for tick, rows_per_label in _SPACINGS:
            step = tick / rows_per_label
            bottom, top = round(low / step), round(high / step)
            is_coarse = is_signed or (tick >= 0.01 and step * rows >= _LEAST_RANGE)
            if max(top - bottom, rows_per_label) < rows and is_coarse:
                break
        centred = top + math.ceil((rows - 1 - top + bottom) / 2)
        top = centred if is_signed else min(max(centred, rows - 1), round(1 / step))
        return cls(step, top, rows_per_label, is_signed)

    def depth(self, value: float) -> float:
        """In rows, from the chart's top edge down to the value."""
        return 0.5 + self.top - value / self.step

    def label(self, row: int) -> float | None:
        steps = self.top - row
        has_label = steps % self.rows_per_label == 0 and (steps >= 0 or self.is_signed)
        return steps * self.step if has_label else None

    def text(self, value: float) -> str:
        """At most five characters."""
        if self.is_signed:
            return f"{value:+.3f}".replace("0.", ".")[:5] if value else "0"
        return f"{value:.3f}".removesuffix("0")


@dataclass(frozen=True, slots=True)
class Chart:
    """One window's AUC over time, drawn as lines of text."""

    points: Sequence[Point]  # at least one
    alert_periods: Sequence[tuple[float, float]] = ()
    threshold: float | None = None
    marks: Sequence[tuple[float, str]] = ()  # a time, and a word or two for the axis
    forecast: Sequence[Point] = ()
    of_difference: bool = False

    def lines(self, width: int, height: int) -> list[Text]:
        """Exactly `height` lines, of which the last two are the time axis."""
        columns, rows = max(1, width - _AXIS_WIDTH), height - 2
        times, auc, low, high = self._resample(self.points, 2 * columns)
        scale = AucAxis.fit(*self._range(), rows, self.of_difference)
        depth = scale.depth
        dots = _trace([4 * depth(value) for value in auc], columns, rows)
        expected = self._resample(self.forecast, 2 * columns)[1] if self.forecast else []
        dotted = _trace([4 * depth(value) for value in expected], columns, rows)
        bands = [(depth(high[2 * x]), depth(low[2 * x])) for x in range(columns)]
        alerted = [any(a <= time <= b for a, b in self.alert_periods) for time in times[1::2]]
        threshold_row = None if self.threshold is None else int(depth(self.threshold))
        lines = []
        for y in range(rows):
            if y == threshold_row:
                line = Text.assemble((f"{scale.text(self.threshold or 0):>5} ┤", "yellow"))
            elif (label := scale.label(y)) is not None:
                line = Text.assemble((f"{scale.text(label):>5} ┤", "dim"))
            else:
                line = Text.assemble(("│".rjust(_AXIS_WIDTH), "dim"))
            for x, (upper, lower) in enumerate(bands):
                halves = upper <= y + 0.25 <= lower, upper <= y + 0.75 <= lower
                if dotted[y][x] and not dots[y][x]:
                    behind = f" on {_COLOURS[alerted[x]][1]}" * any(halves)
                    line.append(chr(_BRAILLE + _dotted(dotted[y][x])), FORECAST + behind)
                else:
                    line.append(*_cell(dots[y][x], halves, alerted[x], y == threshold_row))
            lines.append(line)
        return [*lines, self._axis(columns), self._times(columns)]

    def _range(self) -> tuple[float, float]:
        # The wide interval of a window's first few pairs may run off the chart.
        recent = self.points[len(self.points) // (3 if self.of_difference else 10) :]
        values = [point.auc for point in self.points]
        values += [point.auc for point in self.forecast if point.time_s >= recent[0].time_s]
        values += [edge for point in recent for edge in (point.low, point.high)]
        values += [] if self.threshold is None else [self.threshold]
        return min(values), max(values)

    def _resample(self, points: Sequence[Point], count: int) -> list[list[float]]:
        """The times, AUCs, lows and highs of `count` even steps. A step shows its lowest point.

        They are NaN before the first point and after the last.
        """
        known, times = np.array(points), np.linspace(*self._span(), count)
        steps = np.column_stack([times, *(np.interp(times, known[:, 0], c) for c in known.T[1:])])
        places = [self._place(point.time_s, count) for point in points]
        for point, place in zip(points, places, strict=True):
            if place >= 0 and point.auc < steps[place, 1]:
                steps[place, 1:] = point[1:]
        steps[(times < points[0].time_s) | (times > points[-1].time_s), 1:] = np.nan
        return [series.tolist() for series in steps.T]

    def _span(self) -> tuple[float, float]:
        """The forecast goes on while no label comes."""
        ends = [self.points[-1], *self.forecast[-1:]]
        return self.points[0].time_s, max(point.time_s for point in ends)

    def _place(self, time_s: float, count: int) -> int:
        start_s, end_s = self._span()
        return round((time_s - start_s) / (end_s - start_s or 1) * (count - 1))

    def _axis(self, columns: int) -> Text:
        axis = Text.assemble(("└".rjust(_AXIS_WIDTH), "dim"))
        used = 0
        for time_s, words in self.marks:
            if used <= (x := self._place(time_s, columns)) < columns:
                label = f"┴ {words} "[: columns - x]
                axis.append("─" * (x - used), "dim").append(label, "bright_magenta")
                used = x + len(label)
        return axis.append("─" * (columns - used), "dim")

    def _times(self, columns: int) -> Text:
        start_s, end_s = self._span()
        shape = "%Y-%m-%d %H:%M" if end_s - start_s >= _DAY_S else "%H:%M:%S"
        start, end = (f"{datetime.fromtimestamp(time, UTC):{shape}}" for time in (start_s, end_s))
        room = columns - len(start) - len(end)
        middle = "stream time, UTC" if room >= 20 else " "
        return Text(" " * _AXIS_WIDTH + start + middle.center(room) + end, "dim")


def _trace(depths: list[float], columns: int, rows: int) -> list[list[int]]:
    """Each cell's dots, for a line through one depth per column of dots. It breaks at NaN."""
    cells = [[0] * columns for _ in range(rows)]
    for x, depth in enumerate(depths):
        if math.isnan(depth):
            continue
        here = int(depth)
        before = here if x == 0 or math.isnan(depths[x - 1]) else int(depths[x - 1])
        for y in range(min(here, before + 1), max(here, before - 1) + 1):
            if 0 <= y < 4 * rows:
                cells[y // 4][x // 2] |= _DOTS[y % 4][x % 2]
    return cells


def _dotted(dots: int) -> int:
    """Only the first of them, so that the line differs from the AUC's without colour too."""
    return dots & -dots


def _cell(dots: int, band: tuple[bool, bool], alerted: bool, threshold: bool) -> tuple[str, str]:
    """A character and its style. `band` says whether it covers the upper and the lower half."""
    line_colour, band_colour = _COLOURS[alerted]
    if dots:
        bare = "bright_red" if alerted else "cyan"
        return chr(_BRAILLE + dots), f"{line_colour} on {band_colour}" if any(band) else bare
    if all(band):
        return " ", f"on {band_colour}"
    if any(band):
        return "▀" if band[0] else "▄", band_colour
    return ("╌", "dim yellow") if threshold else (" ", "")
