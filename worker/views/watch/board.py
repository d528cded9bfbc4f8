"""What the output topics have said so far. No I/O."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Final, Generic, NamedTuple, TypeVar

from pydantic import ValidationError

from worker.core.pool.alerts import telling_order
from worker.core.pool.rules.table import FORECAST_ALERTS
from worker.kafka.commands.watch import Published
from worker.views.figures import shows_classes
from worker.views.watch.messages import (
    AlertMessage,
    ComparisonMessage,
    ForecastMessage,
    Shown,
    Update,
    read_message,
)

MAX_POINTS: Final = 600
# Pooled windows and partitions' windows each have this many, so neither crowds out the other.
MAX_ROWS: Final = 5000
_MAX_PAST_ALERTS: Final = 1000

_Kind = TypeVar("_Kind", Update, ForecastMessage, ComparisonMessage)


class Point(NamedTuple):
    """An AUC, or a difference of two, and its confidence interval, at one stream time."""

    time_s: float
    auc: float
    low: float
    high: float


class Curve:
    """A window's AUCs in time order. Past MAX_POINTS, each slice of time keeps only its lowest,
    so that thinning never hides a dip."""

    def __init__(self) -> None:
        self.points: list[Point] = []

    def add(self, update: Update | ForecastMessage | ComparisonMessage) -> None:
        interval = None if isinstance(update, ForecastMessage) else update.confidence_interval
        if isinstance(update, ComparisonMessage):
            value = update.difference if interval else None
        else:
            value = update.auc
        if value is None:
            return
        time_s = update.time.timestamp()
        # Time goes back when a group starts again from the beginning.
        while self.points and self.points[-1].time_s >= time_s:
            self.points.pop()
        if len(self.points) >= MAX_POINTS:
            self._thin()
        self.points.append(Point(time_s, value, *(interval or (value, value))))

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
class Track(Generic[_Kind]):
    """One window's latest message, and its AUCs so far."""

    latest: _Kind
    history: Curve = field(default_factory=Curve)


Row = Track[Update]
Outlook = Track[ForecastMessage]
Contest = Track[ComparisonMessage]


class _Tracks(Generic[_Kind]):
    """Up to `MAX_ROWS` windows of one kind, by group and window."""

    def __init__(self) -> None:
        self.by_window: dict[tuple[str | None, object], Track[_Kind]] = {}
        self.overflowed = False
        self._window_of_key: dict[tuple[str | None, bytes | None], object] = {}

    def add(self, key: bytes | None, message: _Kind) -> None:
        tracks, own = self.by_window, (message.group_id, message.window)
        # After an upgrade, a window's sequence goes on under its group's name.
        nameless = tracks.get((None, message.window)) if message.group_id else None
        last = tracks[own].latest.sequence if own in tracks else 0
        if nameless and last < nameless.latest.sequence < message.sequence:
            self.retire(None, key)
            tracks[own] = nameless
            self._window_of_key[message.group_id, key] = message.window
        if own not in tracks:
            if len(tracks) >= MAX_ROWS:
                self.overflowed = True
                return
            tracks[own] = Track(message)
            self._window_of_key[message.group_id, key] = message.window
        tracks[own].latest = message
        tracks[own].history.add(message)

    def retire(self, group_id: str | None, key: bytes | None) -> None:
        """A tombstone tells only these two. Its window's updates may predate their group's name."""
        owner = group_id if (group_id, key) in self._window_of_key else None
        self.by_window.pop((owner, self._window_of_key.pop((owner, key), None)), None)


class Board:
    """All that `watch` knows: each group's windows and alerts.

    Those of `group_id` come first. With `model`, other models are left out.
    """

    def __init__(self, model: str | None = None, group_id: str | None = None) -> None:
        self.open_alerts: dict[tuple[object, ...], AlertMessage] = {}
        self.past_alerts: deque[tuple[AlertMessage, AlertMessage]] = deque(maxlen=_MAX_PAST_ALERTS)
        self.today, self.now_s = date.min, 0.0  # in stream time
        self.unreadable = 0
        self._model = model
        self._group_id = group_id
        self._pooled: _Tracks[Update] = _Tracks()
        self._partitions: _Tracks[Update] = _Tracks()
        self._forecasts: _Tracks[ForecastMessage] = _Tracks()
        self._contests: _Tracks[ComparisonMessage] = _Tracks()
        # The latest counters, by group and partition.
        self._joins: dict[tuple[str | None, int | None], dict[str, int]] = {}
        self._with_classes: set[str | None] = set()  # groups

    @property
    def overflowed(self) -> bool:
        return self._pooled.overflowed or self._partitions.overflowed

    def rows(self) -> list[Row]:
        """Whole models, then segments with the worst first, then partitions.

        The counters cover all models, so each row gets its partition's latest. Only pooled updates
        go on while no pair joins. Partitions' counters that they have left behind are not shown.
        """
        ahead: Counter[str | None] = Counter()  # the pool's dead letters, less the partitions'
        for (group, number), join in self._joins.items():
            ahead[group] += join.get("dead_letters", 0) * (1 if number is None else -1)
        rows = [*self._pooled.by_window.values(), *self._partitions.by_window.values()]
        for update in (row.latest for row in rows):
            join = self._joins.get((update.group_id, update.partition), update.join)
            is_stale = ahead[update.group_id] > 0 and update.partition is not None
            update.join = {} if is_stale else join
            update.has_classes = self._has_classes(update)
        harm = self._harm()
        return sorted(rows, key=lambda row: self._place(row.latest, harm))

    def incidents(self) -> list[list[AlertMessage]]:
        """The open alerts of each, led by the one that tells it best. The latest comes first."""
        found: defaultdict[object, list[AlertMessage]] = defaultdict(list)
        for alert in sorted(self.open_alerts.values(), key=lambda it: telling_order(dict(it))):
            found[alert.group_id, alert.model].append(alert)
        return sorted(found.values(), key=lambda it: min(each.time for each in it), reverse=True)

    def outlooks(self) -> list[Outlook]:
        return list(self._forecasts.by_window.values())

    def contests(self) -> list[Contest]:
        contests = self._contests.by_window.values()
        return sorted(contests, key=lambda it: (not self.is_own(it.latest), it.latest.name_given))

    def outlook_of(self, update: Update) -> Outlook | None:
        return self._forecasts.by_window.get((update.group_id, update.subject))

    def groups(self) -> set[str | None]:
        """Those that have a window or an open alert."""
        windows = [*self._pooled.by_window, *self._partitions.by_window]
        return {group for group, _ in windows} | {it.group_id for it in self.open_alerts.values()}

    def is_own(self, message: Shown) -> bool:
        """Whether it may be of the group that the config describes."""
        return self._group_id is None or message.group_id in (None, self._group_id)

    def take(self, records: Iterable[Published]) -> list[Shown]:
        """Return the records' messages, less any that are unreadable or left out."""
        messages: list[Shown] = []
        for record in records:
            if record.value is None:
                if not record.is_alert:
                    for tracks in self._pooled, self._partitions, self._forecasts, self._contests:
                        tracks.retire(record.group_id, record.key)
                continue
            try:
                message = read_message(record.value, record.is_alert)
            except ValidationError:
                self.unreadable += 1
                continue
            if isinstance(message, Update):
                source = message.group_id, message.partition
                if len(self._joins) < MAX_ROWS or source in self._joins:
                    self._joins[source] = message.join
                    if shows_classes(vars(message)):
                        self._with_classes.add(message.group_id)
                message.has_classes = self._has_classes(message)
            champion = message.champion if isinstance(message, ComparisonMessage) else None
            if message.model is not None and self._model not in (None, message.model, champion):
                continue
            if isinstance(message, AlertMessage):
                self._take_alert(message)
            elif isinstance(message, ForecastMessage):
                self._forecasts.add(record.key, message)
            elif isinstance(message, ComparisonMessage):
                self._contests.add(record.key, message)
            elif message.partition is None:
                self._pooled.add(record.key, message)
            else:
                self._partitions.add(record.key, message)
            self.today = max(self.today, message.time.date())
            self.now_s = max(self.now_s, message.time.timestamp())
            messages.append(message)
        return messages

    def is_alerted(self, message: Update | ForecastMessage) -> bool:
        return any(_is_about(alert, message) for alert in self.open_alerts.values())

    def alerted_parts(self, update: Update, field: str) -> set[str]:
        """Each `class` or `metric` of this window that has an open alert."""
        own = [
            it.part
            for it in self.open_alerts.values()
            if it.subject == update.subject and it.may_share_group(update)
        ]
        return {part[field] for part in own if field in part}

    def alert_periods(self, update: Update) -> list[tuple[float, float]]:
        """From when to when, in epoch seconds, each alert on this window's pairs was open."""
        periods = [(fired, ended.time.timestamp()) for fired, ended in self.past_alerts]
        periods += [(fired, float("inf")) for fired in self.open_alerts.values()]
        return [(it.time.timestamp(), end) for it, end in periods if _is_about(it, update)]

    def _has_classes(self, update: Update) -> bool:
        """A partition's window that holds one class does not show it, but its group's others do."""
        return update.group_id in self._with_classes and not update.negatives

    def _harm(self) -> dict[tuple[str, ...], float]:
        """By window: what it is blamed for of its model's AUC, or 0 if it only has an alert."""
        harm = {alert.subject: 0.0 for alert in self.open_alerts.values()}
        for alert in self.open_alerts.values():
            for cause in alert.causes or ():
                for segment in cause.segment.items():
                    harm[alert.model or "", *segment] = cause.auc_change
        return harm

    def _place(self, update: Update, harm: dict[tuple[str, ...], float]) -> tuple[object, ...]:
        kind = update.partition is not None, bool(update.segment), not self.is_own(update)
        worst: tuple[float, ...] = ()
        if update.segment and update.partition is None:
            is_known = update.auc is not None and not update.unjudged  # or it is low by chance
            worst = harm.get(update.subject, 1), not is_known, update.auc or 0
        return *kind, worst, update.subject, update.group_id or "", update.partition or 0

    def _take_alert(self, alert: AlertMessage) -> None:
        identity: tuple[object, ...] = alert.group_id, alert.alert, alert.subject
        identity += tuple(alert.part.items())
        if alert.state == "firing":
            self.open_alerts[identity] = alert
            return
        if identity not in self.open_alerts:  # an earlier release may have sent one of its events
            for other, it in self.open_alerts.items():
                is_same = other[1:] == identity[1:] and it.time == alert.since
                if is_same and it.may_share_group(alert):
                    identity = other
        if fired := self.open_alerts.pop(identity, None):
            self.past_alerts.append((fired, alert))


def _is_about(alert: AlertMessage, message: Update | ForecastMessage) -> bool:
    is_of_kind = (alert.alert in FORECAST_ALERTS) == isinstance(message, ForecastMessage)
    return is_of_kind and alert.subject == message.subject and alert.may_share_group(message)
