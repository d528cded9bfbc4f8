"""What the output topics have said so far. No I/O."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Final, NamedTuple

from pydantic import ValidationError

from worker.kafka.commands.watch import Published
from worker.views.watch.messages import Alert, Forecast, Shown, Update

MAX_POINTS: Final = 600
# Pooled windows and partitions' windows each have this many, so neither crowds out the other.
MAX_ROWS: Final = 5000
_MAX_PAST_ALERTS: Final = 1000


class Point(NamedTuple):
    time_s: float
    auc: float
    low: float
    high: float


class History:
    """Points in time order. Past MAX_POINTS, each slice of time keeps only its lowest AUC, so
    that thinning never hides a dip."""

    def __init__(self) -> None:
        self.points: list[Point] = []

    def add(self, update: Update | Forecast) -> None:
        if update.auc is None:
            return
        time_s = update.time.timestamp()
        # Time goes back when a group starts again from the beginning.
        while self.points and self.points[-1].time_s >= time_s:
            self.points.pop()
        if len(self.points) >= MAX_POINTS:
            self._thin()
        interval = update.confidence_interval if isinstance(update, Update) else None
        low, high = interval or (update.auc, update.auc)
        self.points.append(Point(time_s, update.auc, low, high))

    def _thin(self) -> None:
        first, *rest = self.points
        slice_s = (rest[-1].time_s - first.time_s) / (MAX_POINTS // 2)
        lowest: dict[float, Point] = {}
        for point in rest:
            index = (point.time_s - first.time_s) // slice_s
            if index not in lowest or point.auc < lowest[index].auc:
                lowest[index] = point
        self.points = [first, *lowest.values()]


@dataclass(slots=True)
class Row:
    latest: Update
    history: History = field(default_factory=History)


@dataclass(slots=True)
class Outlook:
    latest: Forecast
    history: History = field(default_factory=History)


class Board:
    """With `model`, other models are left out."""

    def __init__(self, model: str | None = None) -> None:
        self.open_alerts: dict[tuple[str, ...], Alert] = {}
        self.forecasts: dict[str | None, Outlook] = {}  # by model
        self.past_alerts: deque[tuple[Alert, Alert]] = deque(maxlen=_MAX_PAST_ALERTS)
        self.today = date.min  # in stream time
        self.unreadable = 0
        self.overflowed = False
        self._model = model
        self._rows: dict[object, Row] = {}
        self._window_of_key: dict[bytes | None, object] = {}  # all that a tombstone tells
        self._forecast_of_key: dict[bytes | None, str | None] = {}
        self._row_counts: Counter[bool] = Counter()
        self._joins: dict[int | None, dict[str, int]] = {}  # the latest counters, by partition

    def rows(self) -> list[Row]:
        """The counters cover all models, so each row gets its partition's latest.

        Only pooled updates go on while no pair joins. Partitions' counters that they have left
        behind are not shown.
        """
        dead = {number: join.get("dead_letters", 0) for number, join in self._joins.items()}
        are_stale = dead.pop(None, 0) > sum(dead.values())
        for row in self._rows.values():
            number = row.latest.partition
            join = self._joins.get(number, row.latest.join)
            row.latest.join = {} if are_stale and number is not None else join
        return sorted(self._rows.values(), key=lambda row: row.latest.window)

    def take(self, records: Iterable[Published]) -> list[Shown]:
        """Return the records' messages, less any that are unreadable or left out."""
        messages: list[Shown] = []
        for record in records:
            if record.value is None:
                if not record.is_alert:
                    self._retire(record.key)
                continue
            try:
                message = _read(record.value, record.is_alert)
            except ValidationError:
                self.unreadable += 1
                continue
            if isinstance(message, Update) and (
                len(self._joins) < MAX_ROWS or message.partition in self._joins
            ):
                self._joins[message.partition] = message.join
            if self._model is not None and message.model not in (self._model, None):
                continue
            if isinstance(message, Alert):
                self._take_alert(message)
            elif isinstance(message, Forecast):
                self._take_forecast(record.key, message)
            else:
                self._take_update(record.key, message)
            self.today = max(self.today, message.time.date())
            messages.append(message)
        return messages

    def alert_periods(self, subject: tuple[str, ...]) -> list[tuple[float, float]]:
        """From when to when, in epoch seconds, each alert on this subject's pairs was open."""
        periods = [(fired, ended.time.timestamp()) for fired, ended in self.past_alerts]
        periods += [(fired, float("inf")) for fired in self.open_alerts.values()]
        return [
            (fired.time.timestamp(), end)
            for fired, end in periods
            if fired.subject == subject and fired.alert != "forecast_drop"
        ]

    def _take_alert(self, alert: Alert) -> None:
        identity = (alert.alert, *alert.subject)
        if alert.state == "firing":
            self.open_alerts[identity] = alert
        elif fired := self.open_alerts.pop(identity, None):
            self.past_alerts.append((fired, alert))

    def _take_update(self, key: bytes | None, update: Update) -> None:
        row = self._rows.get(update.window)
        if row is None:
            pooled = update.partition is None
            if self._row_counts[pooled] >= MAX_ROWS:
                self.overflowed = True
                return
            self._row_counts[pooled] += 1
            self._window_of_key[key] = update.window
            row = self._rows[update.window] = Row(update)
        row.latest = update
        row.history.add(update)

    def _take_forecast(self, key: bytes | None, forecast: Forecast) -> None:
        if len(self._forecast_of_key) < MAX_ROWS or key in self._forecast_of_key:
            self._forecast_of_key[key] = forecast.model
            outlook = self.forecasts.setdefault(forecast.model, Outlook(forecast))
            outlook.latest = forecast
            outlook.history.add(forecast)

    def _retire(self, key: bytes | None) -> None:
        if key in self._forecast_of_key:
            self.forecasts.pop(self._forecast_of_key.pop(key), None)
        if row := self._rows.pop(self._window_of_key.pop(key, None), None):
            self._row_counts[row.latest.partition is None] -= 1


def _read(value: bytes, is_alert: bool) -> Shown:
    if is_alert:
        return Alert.model_validate_json(value)
    try:
        return Update.model_validate_json(value)
    except ValidationError:
        return Forecast.model_validate_json(value)
