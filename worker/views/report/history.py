"""What a report remembers of the updates and alerts, in memory that does not grow with them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from worker.core.pool.alerts import part_of, telling_order
from worker.core.windows.names import WindowName, name_of
from worker.core.windows.update import Update, epoch_ms

MAX_WINDOWS: Final = 2000
MAX_ALERTS: Final = 200
MAX_CLASS_TRACES: Final = 2000

_MODEL_STRETCHES: Final = 400
_SEGMENT_STRETCHES: Final = 32
_CHARTED: Final = {"forecast": ("predictions_seen", "auc"), "comparison": ("events", "difference")}


class TracePoint(NamedTuple):
    """What a chart needs of one update. Points sort in the order in which they came."""

    number: int
    pairs_seen: int
    time_ms: int
    auc: float | None
    interval: tuple[float, float] | None


class Trace:
    """A window's updates, thinned to the lowest and the highest of each stretch of them.

    So a brief collapse stays visible however long the run. Once there are `max_stretches`, an even
    number, they merge in twos.
    """

    def __init__(self, max_stretches: int) -> None:
        self._max_stretches = max_stretches
        self._stretch_length = 1
        self._stretches: list[list[TracePoint]] = []
        self._ends: list[TracePoint] = []
        self.updates = 0
        self.latest: Update = {}
        self.is_unjudged = False  # whether it ended with too few pairs for its alerts

    def add(self, update: Update) -> None:
        interval = update.get("confidence_interval")  # a forecast has none
        count, value = _CHARTED.get(update.get("scope", ""), ("pairs_seen", "auc"))
        point = TracePoint(
            self.updates,
            update[count],
            epoch_ms(update["time"]),
            update[value],
            interval and (interval[0], interval[1]),
        )
        if self.updates == self._max_stretches * self._stretch_length:
            halves = zip(self._stretches[::2], self._stretches[1::2], strict=True)
            self._stretches = [_extremes([*first, *second]) for first, second in halves]
            self._stretch_length *= 2
        if self.updates % self._stretch_length:
            self._stretches[-1] = _extremes([*self._stretches[-1], point])
        else:
            self._stretches.append([point])
        self._ends[1:] = [point]
        self.updates += 1
        self.latest = update

    def points(self) -> list[TracePoint]:
        return sorted({*self._ends, *(point for kept in self._stretches for point in kept)})


class Moment(NamedTuple):
    """A place along a chart, by time and by count of pairs."""

    time_ms: int
    pairs_seen: int | None  # None for an alert that is about no window


@dataclass(slots=True)
class Episode:
    """One alert, from when it fired to when it resolved."""

    kind: str
    window: WindowName | None
    message: str
    fired: Moment
    resolved: Moment | None = None
    incident: int = 0
    telling: tuple[Any, ...] = ()  # see `telling_order`
    part: dict[str, str] = field(default_factory=dict)  # any class or metric that it is about


class History:
    """The first `MAX_WINDOWS` windows and `MAX_ALERTS` alerts, and counts of the rest."""

    def __init__(self) -> None:
        self.traces: dict[WindowName, Trace] = {}
        self.forecasts: dict[str, Trace] = {}  # by model
        self.comparisons: dict[object, Trace] = {}  # by their names and their models'
        self.alerts: list[Episode] = []
        self.firing: dict[tuple[object, ...], Episode] = {}
        self._classes: dict[tuple[str, str], Trace] = {}  # by model and class
        self.updates_left_out = 0
        self.alerts_fired = self.incidents = 0

    def add_update(self, update: Update) -> None:
        name = name_of(update)
        if update["scope"] == "forecast":
            _add_if_room(self.forecasts, name.model, update)
            return
        if update["scope"] == "comparison":
            _add_if_room(self.comparisons, (update["name"], update["champion"], name), update)
            return
        if name not in self.traces:
            if len(self.traces) == MAX_WINDOWS:
                self.updates_left_out += 1
                return
            self.traces[name] = Trace(_SEGMENT_STRETCHES if name.segment else _MODEL_STRETCHES)
        self.traces[name].add(update)
        for class_name in () if name.segment else update.get("classes", ()):
            key = name.model, class_name
            if key not in self._classes and len(self._classes) < MAX_CLASS_TRACES:
                self._classes[key] = Trace(_SEGMENT_STRETCHES)
            if key in self._classes:
                self._classes[key].add(_of_class(update, class_name))

    def classes_of(self, model: str) -> dict[str, Trace]:
        """Those of its last update. Past `MAX_CLASS_TRACES`, a class has only that update."""
        latest, traces = self.traces[WindowName(model)].latest, {}
        for name in latest.get("classes", ()):
            traces[name] = self._classes.get((model, name)) or Trace(_SEGMENT_STRETCHES)
            if not traces[name].updates:
                traces[name].add(_of_class(latest, name))
        return traces

    def alerted(self, name: WindowName, field: str) -> set[str]:
        """Each `class` or `metric` of this window whose alert is still firing."""
        own = [it.part for it in self.firing.values() if it.window == name]
        return {part[field] for part in own if field in part}

    def note_unjudged(self, pooled: Iterable[Update]) -> None:
        """`pooled` has the pool's last updates, whether or not those are the ones shown."""
        for update in pooled:
            if "unjudged" in update and (trace := self.traces.get(name_of(update))):
                trace.is_unjudged = True

    def add_alert(self, event: dict[str, Any], pairs_seen: int | None) -> None:
        """`pairs_seen` places the alert on a chart that has no times."""
        kind, moment = event["alert"], Moment(epoch_ms(event["time"]), pairs_seen)
        window = None if event["model"] is None else name_of(event)
        identity = kind, window, *part_of(event).items()
        if event["state"] == "resolved":
            if alert := self.firing.pop(identity, None):  # a topic may have lost its firing
                alert.resolved = moment
            return
        self.firing[identity] = alert = Episode(kind, window, event["message"], moment)
        alert.part = part_of(event)
        alert.incident = event.get("incident", event["sequence"])  # an earlier release has none
        alert.telling = telling_order(event)
        self.incidents += alert.incident == event["sequence"]
        self.alerts_fired += 1
        # Segments and classes get half of the room, so that they cannot hide a model's own alerts.
        is_of_a_part = event["segment"] or "class" in alert.part
        if len(self.alerts) < (MAX_ALERTS // 2 if is_of_a_part else MAX_ALERTS):
            self.alerts.append(alert)


def _of_class(update: Update, name: str) -> Update:
    return {"time": update["time"], "pairs_seen": update["pairs_seen"], **update["classes"][name]}


def _add_if_room(traces: dict[Any, Trace], key: object, update: Update) -> None:
    if key in traces or len(traces) < MAX_WINDOWS:
        traces.setdefault(key, Trace(_MODEL_STRETCHES)).add(update)


def _extremes(points: Iterable[TracePoint]) -> list[TracePoint]:
    """An undefined AUC is kept only where there is no other, so that a gap is a real one."""
    points = list(points)
    defined = sorted((point for point in points if point.auc is not None), key=lambda p: p.auc or 0)
    return [defined[0], defined[-1]] if defined else points[:1]
