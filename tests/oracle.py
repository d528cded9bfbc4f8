"""What the worker must publish, worked out by brute force from the join's rules.

Nothing here comes from the product, and nothing is clever: expiry scans everything that is
remembered, and an AUC compares every positive with every negative. Times are in milliseconds.
"""

import re
import uuid
from collections import deque
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from math import inf

import numpy as np

SECOND, MINUTE, HOUR, DAY = 1_000, 60_000, 3_600_000, 86_400_000

COUNTERS = (
    "joined",
    "pending_predictions",
    "pending_labels",
    "expired_predictions",
    "expired_labels",
    "duplicates",
    "corrections",
    "late_corrections",
    "ignored",
    "dead_letters",
)
COVERAGE = (
    "joined_positives",
    "joined_negatives",
    "lost_positives",
    "lost_negatives",
    "backfilled",
    "unsampled",
    "trimmed",
    "censored",
)
_UUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_ANY_UUID = re.compile(rf"{_UUID}|\{{{_UUID}\}}|urn:uuid:{_UUID}|[0-9a-f]{{32}}", re.IGNORECASE)


def usual_spelling(id):
    return str(uuid.UUID(id.lower())) if _ANY_UUID.fullmatch(id) else id


@dataclass(frozen=True)
class Prediction:
    id: str
    time: int
    score: float
    model: str = "default"
    segments: tuple = ()  # of (name, value)
    weight: float = 1.0
    user: str | None = None
    is_censored: bool = False


@dataclass(frozen=True)
class Label:
    id: str
    time: int
    positive: bool


@dataclass(frozen=True)
class Ignored:
    """A record that is not meant for the join, such as a tombstone."""

    reason: str | None = None  # "unsampled" or "trimmed"


@dataclass(frozen=True)
class Unusable:
    """A record that belongs in the dead-letter topic."""

    value: bytes = b"not JSON"
    time: int | None = None  # what it claims; no clock may follow it


@dataclass(frozen=True)
class Rules:
    """The settings that decide the answer, under their names in the config file."""

    max_delay: int = 7 * DAY
    on_timeout: str = "drop"
    settle: bool = False
    grace: int = MINUTE
    max_silence: int = 2 * DAY
    max_future: int = 15 * MINUTE
    size: int | None = 10_000
    pooled_size: int | None = None
    duration: int | None = None
    half_life: int | None = None
    epsilon: float | None = None
    flipped: bool = False
    max_windows: int = 1_000
    retire_after: int | None = None
    every: int = 1_000
    segments: str | None = None
    average_precision: bool | None = None
    threshold: float | None = None
    forecast: int | None = None  # its size
    censors: bool = False  # whether `predictions.censored` is set
    model: str | None = None  # the path; without one, the only model never retires


def interleave(sources):
    """(source's number, record) for a backlog: always the earliest next, the first on a tie."""

    def turn(number):
        record = queues[number][0]
        return record.time if isinstance(record, Prediction | Label) else -inf

    queues = [deque(source) for source in sources]
    while unread := [number for number, queue in enumerate(queues) if queue]:
        number = min(unread, key=turn)
        yield number, queues[number].popleft()


def merge(predictions, labels):
    """Both sides of a backlog in the order they are taken."""
    return [record for _, record in interleave([predictions, labels])]


def exact_auc(labels, scores, weights=None):
    """The weighted share of (positive, negative) pairs ranked rightly, with ties counting half."""
    labels, scores = np.array(labels, dtype=bool), np.array(scores, dtype=float)
    weights = np.ones(len(labels)) if weights is None else np.array(weights, dtype=float)
    total = weights[labels].sum() * weights[~labels].sum()
    if total == 0:
        return None
    credit = (np.sign(scores[labels, None] - scores[None, ~labels]) + 1) / 2
    return float(weights[labels] @ credit @ weights[~labels] / total)


def precision_figures(labels, scores, weights, rules):
    """Those that the rules ask for."""
    labels, scores, weights = np.array(labels, bool), np.array(scores), np.array(weights, float)

    def share(part, whole):
        return float(weights[part & whole].sum() / weights[whole].sum()) if whole.any() else None

    figures = {}
    if rules.average_precision:
        each = [share(labels, scores >= score) for score in scores[labels]]
        figures["average_precision"] = np.average(each, weights=weights[labels]) if each else None
    if rules.threshold is not None:
        acted = scores >= rules.threshold
        figures["precision"], figures["recall"] = share(labels, acted), share(acted, labels)
        figures["false_positive_rate"] = share(acted, ~labels)
        if rules.censors:
            figures |= dict.fromkeys(["precision", "recall", "false_positive_rate"])
    return figures


def iso(time):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=time)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def name_of(update):
    """The (model, segment) that an update is about, where a segment is None or (name, value)."""
    return update["model"], next(iter(update["segment"].items()), None)


@dataclass
class _Pair:
    positive: bool
    score: float
    weight: float
    entered: int
    scored: int
    first_label: bool


@dataclass
class _Window:
    pairs: list = field(default_factory=list)  # all that ever entered
    sequence: int = 0
    corrections: int = 0
    published: tuple = (0, 0, 0)
    relabellings: list = field(default_factory=list)  # (time, pairs by then, position, label)


@dataclass(eq=False)
class _KnownPrediction:
    record: Prediction
    joined: bool = False
    places: list = field(default_factory=list)  # (window name, window, position) once entered
    rivals: dict = field(default_factory=dict)  # the event's others that came first, by model
    labels: list = field(default_factory=list)  # each that it had, with the event's others then


@dataclass
class _Event:
    """All that is remembered of one ID."""

    predictions: dict = field(default_factory=dict)  # by model, in the order taken
    label: Label | None = None
    label_joined: bool = False


class Oracle:
    """One partition. `take` records in order, and read `updates`, `counts` and `retired`."""

    def __init__(self, rules, partition=0):
        self.rules = rules
        self.partition = partition
        self.counts = dict.fromkeys(COUNTERS, 0)
        self.coverage = dict.fromkeys(COVERAGE, 0)
        self.updates = []
        self.retired = []
        self.history = []  # (stream time, model, event): a prediction, or (position, score, label)
        self.labelled = []  # (stream time, prediction), for comparisons
        self.left_out = 0
        self.labels_reused = 0  # pairs whose label was already counted, in another pair or alone
        self.windows = {}
        self.past_windows = []  # (name, window), of those that have retired
        self._latest = {Prediction: -inf, Label: -inf}
        self._clocks = {Prediction: -inf, Label: -inf}
        self._since_vote = {Prediction: [], Label: []}  # times; None for those behind the clock
        self._events = {}
        self._live_predictions = {}  # by (ID, model), in the order taken
        self._live_labels = {}  # by ID

    @property
    def now(self):
        return max(self._latest.values())

    def take(self, *records):
        for record in records:
            if isinstance(record, Ignored):
                self.counts["ignored"] += 1
                if record.reason:
                    self.coverage[record.reason] += 1
            elif isinstance(record, Unusable):
                self.counts["dead_letters"] += 1
            else:
                if _ANY_UUID.fullmatch(record.id):
                    record = replace(record, id=usual_spelling(record.id))
                is_latest = record.time > self._latest[type(record)]
                self._latest[type(record)] = max(self._latest[type(record)], record.time)
                if self._move_clock(type(record), record.time):
                    self._expire(self._horizon(Prediction), self._horizon(Label))
                if isinstance(record, Prediction) and record.is_censored:
                    self.counts["ignored"] += 1
                    self.coverage["censored"] += 1
                elif isinstance(record, Prediction):
                    self._take_prediction(record)
                else:
                    self._take_label(record)
                if record.time < self._horizon(type(record)):
                    self._expire(self._horizon(Prediction), self._horizon(Label))
                if is_latest:
                    self._retire_idle_windows()
        return self

    def expire_all(self):
        self._expire(inf, inf)

    def publish_changed(self):
        for name in self.windows:
            if self.changed(name):
                self.publish(name)

    def changed(self, name):
        window = self.windows[name]
        return self._keeps(name) and self._version(window) != window.published

    def _keeps(self, name):
        return self.rules.segments != "pooled" or name[1] is None

    def publish(self, name):
        window = self.windows[name]
        window.sequence += 1
        window.published = self._version(window)
        labels, scores, weights = self.contents(name)
        scored = [pair.scored for pair in window.pairs[self._first_held(window) :]]
        model, segment = name
        self.updates.append(
            {
                "schema": 1,
                "scope": "partition",
                "partition": self.partition,
                "model": model,
                "segment": dict([segment]) if segment else {},
                "sequence": window.sequence,
                "pairs_seen": len(window.pairs),
                "time": iso(self.now),
                "scored_from": iso(min(scored)) if min(scored, default=0) else None,
                "scored_to": iso(max(scored)) if min(scored, default=0) else None,
                "auc": exact_auc(labels, scores, weights),
                "epsilon": self.rules.epsilon,
                "positives": sum(labels),
                "negatives": len(labels) - sum(labels),
                "join": dict(self.counts),
                "coverage": dict(self.coverage),
            }
            | precision_figures(labels, scores, weights, self.rules)
            | ({"left_out": self.left_out} if self.left_out else {})
        )

    def contents(self, name):
        """The labels, scores and weights of the pairs that a window holds now."""
        window = self.windows[name]
        pairs = window.pairs[self._first_held(window) :]
        half_life = self.rules.half_life or inf
        newest = window.pairs[-1].entered  # any instant gives the same ratios
        return (
            [pair.positive for pair in pairs],
            [pair.score for pair in pairs],
            [pair.weight * 0.5 ** ((newest - pair.entered) / half_life) for pair in pairs],
        )

    def pooled_pairs(self, name, pairs_seen, time):
        """All the pairs that the pool may have had of a window, by its count and its time as ISO.

        Corrections at that very time may have come or not, so there can be several answers.
        """
        for window in [it for of, it in [*self.past_windows, *self.windows.items()] if of == name]:
            if len(window.pairs) < pairs_seen or iso(window.pairs[pairs_seen - 1].entered) > time:
                continue
            pairs = window.pairs[:pairs_seen]
            labels = [pair.first_label for pair in pairs]
            for at, pairs_by_then, position, positive in window.relabellings:
                if pairs_by_then == pairs_seen and iso(at) >= time:
                    if iso(at) > time:
                        break
                    yield list(zip(pairs, labels, strict=True))
                if pairs_by_then <= pairs_seen:
                    labels[position] = positive
            yield list(zip(pairs, labels, strict=True))

    def knows_when_scored(self, pooled_update):
        return True

    # Clocks and expiry

    def _move_clock(self, side, time):
        """To the least of 128 times that were not behind it, if they came within 4,096 records."""
        before = self._clocks[side]
        clock = max(before, time - self.rules.max_future)
        times = self._since_vote[side]
        times.append(time if time >= clock else None)
        if len(times) - times.count(None) == 128:
            clock = max(clock, min(time for time in times if time is not None))
            times.clear()
        elif len(times) == 4096:
            times.clear()
        self._clocks[side] = clock
        return clock > before

    def _horizon(self, side):
        """A record of this side has expired if its time is before this."""
        other = Label if side is Prediction else Prediction
        silence = max(self.rules.max_silence, self.rules.max_future)
        clock = max(self._clocks[other], self._clocks[side] - silence)
        return clock - self.rules.grace - self.rules.max_delay

    def _is_stale(self, record):
        """Whether both clocks have passed it. In a nightly upload, only the other side's has."""
        return record.time < min(self._horizon(Prediction), self._horizon(Label))

    def _expire(self, prediction_horizon, label_horizon):
        for id in [id for id, time in self._live_labels.items() if time < label_horizon]:
            del self._live_labels[id]
            if not self._events[id].label_joined:
                self._move("pending_labels", "expired_labels")
                self._count_class("lost", self._events[id].label)
            self._forget(id)
        predictions = self._live_predictions
        for key in [key for key, time in predictions.items() if time < prediction_horizon]:
            del predictions[key]
            self._expire_prediction(*key)

    def _expire_prediction(self, id, model):
        event = self._events[id]
        known = event.predictions[model]
        if not known.joined:
            self._move("pending_predictions", "expired_predictions")
            if self.rules.on_timeout == "negative":
                self._enter(known, False)
        elif self._settles:
            self._enter(known, event.label.positive)
        self._forget(id)

    def _forget(self, id):
        """Drop expired halves, unless the other half of their pair is still live."""
        event = self._events[id]
        label_live = id in self._live_labels
        event.predictions = {
            model: known
            for model, known in event.predictions.items()
            if (id, model) in self._live_predictions or (known.joined and label_live)
        }
        if not label_live and not any(known.joined for known in event.predictions.values()):
            event.label, event.label_joined = None, False
        if not event.predictions and not event.label:
            del self._events[id]

    # The join

    @property
    def _settles(self):
        return self.rules.settle or self.rules.on_timeout == "negative"

    def _move(self, source, target):
        self.counts[source] -= 1
        self.counts[target] += 1

    def _count_class(self, fate, label):
        self.coverage[f"{fate}_{'positives' if label.positive else 'negatives'}"] += 1

    def _take_prediction(self, prediction):
        event = self._events.get(prediction.id, _Event())
        earlier = event.predictions.get(prediction.model)
        if earlier and not self._is_stale(earlier.record):
            self.counts["duplicates"] += 1
        elif self._is_stale(prediction):
            self.counts["expired_predictions"] += 1
        else:
            self.counts["pending_predictions"] += 1
            self._events[prediction.id] = event
            event.predictions.pop(prediction.model, None)
            known = _KnownPrediction(prediction, rivals=dict(event.predictions))
            event.predictions[prediction.model] = known
            self._live_predictions[prediction.id, prediction.model] = prediction.time
            self.history.append((self.now, prediction.model, prediction))
            if prediction.id in self._live_labels:
                self._join(event, prediction)

    def _take_label(self, label):
        event = self._events.get(label.id, _Event())
        earlier = event.label
        earlier_counts = earlier and not self._is_stale(earlier)
        if earlier_counts and label.time < earlier.time:
            self.counts["duplicates"] += 1
            return
        if self._is_stale(label):
            self.counts["expired_labels"] += 1
            self._count_class("lost", label)
            return
        self._events[label.id] = event
        self._live_labels[label.id] = label.time
        event.label = label
        if not earlier:
            self.counts["pending_labels"] += 1
        elif label.positive != earlier.positive:
            self._correct(event, label.positive)
        elif earlier_counts or not self._partners(event):
            self.counts["duplicates"] += 1
        else:
            self.labels_reused -= 1  # its first new pair is the one that accounts for it
        self._join(event, label)

    def _partners(self, event):
        return [
            known
            for known in event.predictions.values()
            if not known.joined
            and abs(known.record.time - event.label.time) <= self.rules.max_delay
        ]

    def _join(self, event, second_half):
        for known in self._partners(event):
            self._move("pending_predictions", "joined")
            if event.label_joined:
                self.labels_reused += 1
            else:
                self.counts["pending_labels"] -= 1
            if not self._settles:
                known.rivals = {model: it for model, it in event.predictions.items() if it.joined}
            known.joined = event.label_joined = True
            self._count_class("joined", event.label)
            if not self._settles:
                age = min(self._clocks[type(it)] - it.time for it in (event.label, second_half))
                self._enter_aged(known, event.label.positive, age if age > self.rules.grace else 0)

    def _correct(self, event, positive):
        pairs = [known for known in event.predictions.values() if known.joined]
        in_time = not event.label_joined
        for known in pairs:
            if self._settles:
                in_time |= (known.record.id, known.record.model) in self._live_predictions
                continue
            known.labels.append((positive, pairs))
            for name, window, position in known.places:
                window.relabellings.append((self.now, len(window.pairs), position, positive))
                if name[1] is None:
                    self.history.append((self.now, name[0], (position, None, positive)))
                if self.windows.get(name) is window and position >= self._first_held(window):
                    window.pairs[position].positive = positive
                    window.corrections += 1
                    in_time |= self._keeps(name)
        self.counts["corrections" if in_time else "late_corrections"] += 1

    # Windows

    def _enter_aged(self, known, positive, age):
        too_old = age > (self.rules.duration or inf)
        decay = 0.5 ** (age / (self.rules.half_life or inf))
        self.coverage["backfilled"] += too_old or decay < 0.9
        too_old |= bool(self.rules.size) and decay < 1e-3
        if not too_old and (decay == 1 or known.record.weight * decay >= 1e-12):
            self._enter(known, positive, decay)

    def _enter(self, known, positive, decay=1):
        prediction = known.record
        known.labels.append((positive, list(known.rivals.values())))
        self.labelled.append((self.now, known))
        for segment in (None, *prediction.segments):
            name = prediction.model, segment
            kept_for_models = self.rules.max_windows // 10 if segment else 0
            is_full = len(self.windows) >= self.rules.max_windows - kept_for_models
            if name not in self.windows and is_full:
                self.left_out += 1
                continue
            window = self.windows.setdefault(name, _Window())
            known.places.append((name, window, len(window.pairs)))
            weight = prediction.weight * decay
            window.pairs.append(
                _Pair(positive, prediction.score, weight, self.now, prediction.time, positive)
            )
            if segment is None:
                pair = len(window.pairs) - 1, prediction.score, positive
                self.history.append((self.now, prediction.model, pair))
            if len(window.pairs) % self.rules.every == 0 and self._keeps(name):
                self.publish(name)

    def _first_held(self, window):
        first = max(0, len(window.pairs) - (self.rules.size or inf))
        oldest = self.now - (self.rules.duration or inf)
        while first < len(window.pairs) and window.pairs[first].entered < oldest:
            first += 1
        return first

    def _version(self, window):
        return len(window.pairs), self._first_held(window), window.corrections

    def _retire_idle_windows(self):
        rules = self.rules
        patience = rules.retire_after or max(
            7 * DAY, rules.max_delay + rules.max_silence, rules.duration or 0
        )
        for name, window in list(self.windows.items()):
            is_permanent = name == ("default", None) and not rules.model
            if self.now - window.pairs[-1].entered > patience and not is_permanent:
                if self.changed(name):
                    self.publish(name)
                self.past_windows.append((name, self.windows.pop(name)))
                self.retired.append(name)
