"""What the output topics have said so far. No I/O."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Final

from pydantic import ValidationError

from worker.kafka.tail import Published
from worker.views.watch.history import History
from worker.views.watch.messages import Alert, Update

# Pooled windows and partitions' windows each have this many, so neither crowds out the other.
MAX_ROWS: Final = 5000
_MAX_PAST_ALERTS: Final = 1000


@dataclass(slots=True)
class Row:
    latest: Update
    history: History = field(default_factory=History)


class Board:
    """With `model`, other models are left out."""

    def __init__(self, model: str | None = None) -> None:
        self.open_alerts: dict[tuple[str, ...], Alert] = {}
        self.past_alerts: deque[tuple[Alert, Alert]] = deque(maxlen=_MAX_PAST_ALERTS)
        self.today = date.min  # in stream time
        self.unreadable = 0
        self.overflowed = False
        self._model = model
        self._rows: dict[object, Row] = {}
        self._window_of_key: dict[bytes | None, object] = {}  # all that a tombstone tells
        self._row_counts: Counter[bool] = Counter()

    def rows(self) -> list[Row]:
        return sorted(self._rows.values(), key=lambda row: row.latest.window)

    def take(self, records: Iterable[Published]) -> list[Update | Alert]:
        """Return the records' messages, less any that are unreadable or left out."""
        messages: list[Update | Alert] = []
        for record in records:
            if record.value is None:
                if not record.is_alert:
                    self._retire(record.key)
                continue
            kind: type[Update | Alert] = Alert if record.is_alert else Update
            try:
                message = kind.model_validate_json(record.value)
            except ValidationError:
                self.unreadable += 1
                continue
            if self._model is not None and message.model not in (self._model, None):
                continue
            if isinstance(message, Alert):
                self._take_alert(message)
            else:
                self._take_update(record.key, message)
            self.today = max(self.today, message.time.date())
            messages.append(message)
        return messages

    def alert_periods(self, subject: tuple[str, ...]) -> list[tuple[float, float]]:
        """From when to when, in epoch seconds, each alert on this subject was open."""
        periods = [(fired, ended.time.timestamp()) for fired, ended in self.past_alerts]
        periods += [(fired, float("inf")) for fired in self.open_alerts.values()]
        return [(fired.time.timestamp(), end) for fired, end in periods if fired.subject == subject]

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

    def _retire(self, key: bytes | None) -> None:
        if row := self._rows.pop(self._window_of_key.pop(key, None), None):
            self._row_counts[row.latest.partition is None] -= 1
