"""Lay the board out on a terminal of any size. No I/O.

From the top: the title, the charted window's headline, its chart, any comparisons, the table,
alerts and the status.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Final

from rich.console import Console, ConsoleOptions
from rich.text import Text

from auc_engine.interval import supports_interval
from worker.config.alerts import AlertSettings
from worker.core.findings.words import count
from worker.logs import one_line
from worker.views.watch.board import Board, Contest, Row
from worker.views.watch.chart import FORECAST, Chart
from worker.views.watch.contests import contest_headline, contest_line
from worker.views.watch.details import class_lines, metric_lines
from worker.views.watch.messages import AlertMessage, Shown, Update
from worker.views.watch.table import table_lines

_LEAST_CHART_HEIGHT: Final = 5
_LEAST_CHART_WIDTH: Final = 26
_ROOMY_HEIGHT: Final = 28
_WARNING_HEIGHT: Final = 6


class Screen:
    """The full-screen view, for Rich to print. The caller sets `status`, `warnings` and `marks`."""

    def __init__(
        self,
        board: Board,
        title: str,
        alerts: AlertSettings | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.status = ""
        self.warnings: list[str] = []
        self.marks: list[tuple[float, str]] = []
        self._board = board
        self._title = title
        self._clock = clock
        self._limits = (alerts or AlertSettings()).limits
        self._chosen: object = None  # a window; until one is chosen, the first is charted
        self._has_groups = False

    def move(self, steps: int) -> None:
        """Chart the comparison or the window this many rows further down."""
        tracks: list[Contest | Row] = [*self._board.contests(), *self._board.rows()]
        if tracks:
            index = min(max(self._index(tracks) + steps, 0), len(tracks) - 1)
            self._chosen = _identity(tracks[index])

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        width, height = options.max_width, options.height or console.height
        for line in self._lines(console, width, height)[:height]:
            line.truncate(width, overflow="ellipsis")
            line.no_wrap = True
            yield line

    def _lines(self, console: Console, width: int, height: int) -> list[Text]:
        self._has_groups = len(self._board.groups()) > 1
        gap = [Text()] if height >= _ROOMY_HEIGHT else []
        top = [Text.assemble(("auc-worker  ", "bold"), (one_line(self._title), "dim")), *gap]
        alerts = self._alerts(console, width, max(1, height // 6))
        warnings = self._warnings(console, width, height // 6)
        bottom = [*gap, *alerts, *warnings, *gap, Text(one_line(self.status), "bright_magenta")]
        room = height - len(top) - len(bottom)
        if rows := self._board.rows():
            middle = self._windows(console, rows, width, room, gap)
        else:
            middle = [Text("No updates yet. The first comes when a label meets its prediction.")]
        return [*top, *middle, *[Text()] * (room - len(middle)), *bottom]

    def _windows(
        self, console: Console, rows: list[Row], width: int, room: int, gap: list[Text]
    ) -> list[Text]:
        contests = self._board.contests()
        index = self._index([*contests, *rows])
        if index < len(contests):
            headline, chart = self._of_contest(contests[index], console, width)
        else:
            headline, chart = self._of_row(rows[index - len(contests)], width, room)
        lines = [
            contest_line(it.latest, self._title_of(it.latest), is_chosen=number == index)
            for number, it in enumerate(contests)
        ]
        most = max(1, room // 6)
        lines, index = lines[: max(most, index + 1)][-most:], index - len(contests)
        room -= len(headline) + len(lines)
        table = [*lines, *self._table(rows, index, width, max(6, room // (3 if index < 0 else 2)))]
        height = room + len(lines) - len(table) - len(gap)
        if height < _LEAST_CHART_HEIGHT or width < _LEAST_CHART_WIDTH:
            all_lines = [*headline, *lines, *self._table(rows, index, width, room)]
            return all_lines[: max(1, room + len(headline) + len(lines))]
        picture = chart.lines(width, height) if chart.points else [Text()] * height
        return [*headline, *picture, *gap, *table]

    def _of_row(self, row: Row, width: int, room: int) -> tuple[list[Text], Chart]:
        periods = self._board.alert_periods(row.latest)
        is_own = self._board.is_own(row.latest) or not self._has_groups
        below = self._limits(row.latest.model or "").below if is_own else None
        expected = outlook.history.points if (outlook := self._board.outlook_of(row.latest)) else []
        headline = [self._headline(row), *self._scored(row), *self._forecast(row)]
        headline += self._details(row.latest, width, room)
        return headline, Chart(row.history.points, periods, below, self.marks, expected)

    def _of_contest(self, it: Contest, console: Console, width: int) -> tuple[list[Text], Chart]:
        paragraphs = contest_headline(it.latest, one_line(it.latest.name_given))
        headline = [line for each in paragraphs for line in _wrapped(each, console, width, 3)]
        return headline, Chart(it.history.points, (), 0 - it.latest.margin, of_difference=True)

    def _index(self, tracks: Sequence[Contest | Row]) -> int:
        return next((i for i, it in enumerate(tracks) if _identity(it) == self._chosen), 0)

    def _title_of(self, message: Shown) -> str:
        if not (self._has_groups and message.group_id):
            return message.title
        return f"{one_line(message.group_id)}: {message.title}"

    def _headline(self, row: Row) -> Text:
        update = row.latest
        if update.auc is None:
            needed = "two" if update.has_classes else "both"
            figure = Text(f"No AUC until the window has {needed} classes")
        else:
            colour = "bright_red" if self._board.is_alerted(update) else "cyan"
            figure = Text(f"{'Mean ' * update.has_classes}AUC {update.auc_text}", f"bold {colour}")
        band = f"  95% interval {update.interval_text}" if update.confidence_interval else ""
        rarer = min(update.positives, update.negatives)
        if not (
            band or update.auc is None or update.has_classes or supports_interval(update.auc, rarer)
        ):
            band = "  too few pairs for an interval"
        scope = "all partitions" if update.partition is None else f"partition {update.partition}"
        return Text.assemble(figure, band, "  ", (self._title_of(update), "bold"), f", {scope}")

    def _details(self, update: Update, width: int, room: int) -> list[Text]:
        classes, metrics = (self._board.alerted_parts(update, it) for it in ("class", "metric"))
        lines = [
            *class_lines(update, classes, width, max(1, room // 14)),
            *metric_lines(update, metrics, width, max(1, room // 6)),
        ]
        return lines[: max(0, room // 3)]

    def _scored(self, row: Row) -> list[Text]:
        update = row.latest
        if update.scored_to is None:
            return []
        since = f"from {update.scored_from:%F %H:%M} " if update.scored_from else "up "
        age = update.age_text(self._clock())
        return [Text(f"Scored {since}to {update.scored_to:%F %H:%M} UTC, {age} ago", "dim")]

    def _forecast(self, row: Row) -> list[Text]:
        if (outlook := self._board.outlook_of(row.latest)) is None:
            return []
        forecast = outlook.latest
        if forecast.auc is None:
            return [Text("No forecast until there are labels enough", "dim")]
        is_firing = self._board.is_alerted(forecast)
        texts = forecast.texts()
        return [
            Text.assemble(
                (f"Forecast about {forecast.auc:.2f}", "bright_red" if is_firing else FORECAST),
                f", not measured. Recent error {texts['recent_error']}, "
                f"score shift {texts['score_shift']}  ",
                ("⠂⠂⠂⠂", FORECAST),
            )
        ]

    def _table(self, rows: list[Row], index: int, width: int, height: int) -> list[Text]:
        shown = len(rows) if len(rows) < height else max(1, height - 2)
        first = min(max(0, index - shown // 2), len(rows) - shown)
        updates = [row.latest for row in rows[first : first + shown]]
        chosen, board = rows[index].latest if index >= 0 else None, self._board
        lines = table_lines(
            updates, chosen, self._title_of, board.is_alerted, board.today, self._clock(), width
        )
        if shown < len(rows):
            lines.append(Text(f"  rows {first + 1}-{first + shown} of {len(rows):,}", "dim"))
        return lines

    def _alerts(self, console: Console, width: int, height: int) -> list[Text]:
        incidents, today = self._board.incidents(), self._board.today
        if not incidents:
            line = Text.assemble(("No open alerts.", "green"))
            if self._board.past_alerts:
                fired, ended = self._board.past_alerts[-1]
                line.append(
                    f" The last was {one_line(fired.alert)} on {self._title_of(fired)},"
                    f" from {fired.when(today)} to {ended.when(today)}.",
                    "dim",
                )
            return [line]
        lines = [_incident_line(it, self._title_of(it[0]), today) for it in incidents[:height]]
        if len(incidents) > height:
            more = Text(f"{len(incidents):,} incidents are open", "bold bright_red")
            return [*lines[:-1], more]
        each = height // len(incidents)
        if each == 1:
            return lines
        return [part for line in lines for part in _wrapped(line, console, width, each)]

    def _warnings(self, console: Console, width: int, height: int) -> list[Text]:
        """The first few, each with room for its remedy."""
        fitting = -(-height // _WARNING_HEIGHT)
        shown = [Text(one_line(warning), "yellow") for warning in self.warnings[:fitting]]
        return [part for it in shown for part in _wrapped(it, console, width, height // len(shown))]


def _identity(row: Contest | Row) -> object:
    return row.latest.group_id, row.latest.window


def _wrapped(line: Text, console: Console, width: int, height: int) -> list[Text]:
    """The last line has all the rest, so that it is cut with an ellipsis."""
    parts = list(line.wrap(console, width))
    for part in parts:
        part.rstrip()
    return [*parts[: height - 1], *filter(None, [Text(" ").join(parts[height - 1 :])])]


def _incident_line(alerts: list[AlertMessage], title: str, today: date) -> Text:
    lead, *others = alerts
    number = f"incident {lead.incident}" if lead.incident else ""
    about = ", ".join(
        filter(None, [number, f"with {count(len(others), 'more alert')}" * bool(others)])
    )
    return Text.assemble(
        (f" ALERT {one_line(lead.alert)} ", "bold bright_white on red"),
        (f" {title}", "bold"),
        f" at {lead.when(today)}{f' ({about})' * bool(about)}: {one_line(lead.evidence[:1000])}",
    )
