"""All that the pool remembers, and its stored form: small records, so a commit costs what changed.

A key is a JSON array: what the record is, then whose it is. A value is a version byte and JSON.
Formats 1 and 2 have a field for each rule's memory, where format 3 has a table by the rule's name.
Format 1 also has a "part" with each partition's summary of each window. Those go as the
partitions send their pairs.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Final, Literal

import orjson
from pydantic import AfterValidator, TypeAdapter

from worker.core.pool.alerts import Alerts, Subject
from worker.core.pool.checks import Count, StreamTime, Time, Whole, check_counters, require
from worker.core.pool.reading import Reading
from worker.core.pool.records import Report, check_record
from worker.core.pool.rules.rule import Alert, Rule
from worker.core.pool.rules.table import RULES
from worker.core.record import NO_TIME
from worker.core.windows.names import WindowName
from worker.errors import UsageError, WorkerError

VERSION: Final = 3

Key = (
    tuple[Literal["stream"]]
    | tuple[Literal["partition"], int]
    | tuple[Literal["window"], WindowName]
    | tuple[Literal["part"], WindowName, int]
    | tuple[Literal["alert"], Subject]
    | tuple[Literal["notice"], int]
    | tuple[Literal["told"], int]
)


_RULES: Final = {name: TypeAdapter(rule) for name, rule in RULES.items()}


def _restore_rules(saved: dict[str, Any]) -> dict[str, Rule[Any]]:
    kinds = {key: _RULES.get(Subject.of_key(key, None).rule) for key in saved}
    return {key: kind.validate_python(saved[key]) for key, kind in kinds.items() if kind}


def _check_event(event: Alert) -> Alert:
    needed = {"alert", "group_id", "model", "segment", "incident", "incident_state", "message"}
    require(event.keys() >= needed and event["alert"] in RULES, "an event")
    return event


Event = Annotated[Alert, AfterValidator(_check_event)]
_Rules = Annotated[dict[str, Any], AfterValidator(_restore_rules)]  # by `Subject.key`


@dataclass(slots=True)
class StreamState:
    """What the pool keeps of all partitions and windows together."""

    now_ms: StreamTime = NO_TIME
    counts: dict[str, Whole] = field(default_factory=dict)  # the sums of the partitions' counters
    coverage: dict[str, Whole] = field(default_factory=dict)  # summed like `counts`
    counts_unpublished: bool = False  # whether no update has the latest `counts`
    written_ms: Time = 0  # dates the alerts for as long as there is no stream time
    rules: _Rules = field(default_factory=dict)
    notices: Count = 0  # the number of the last
    delivered: dict[str, Count] = field(default_factory=dict)  # likewise, by each endpoint's digest

    @property
    def time_ms(self) -> int:
        return self.written_ms if self.now_ms == NO_TIME else self.now_ms

    def __post_init__(self) -> None:
        if self.now_ms != NO_TIME or self.counts:
            check_counters(self.counts)


@dataclass(slots=True)
class WindowState:
    """What the pool keeps of a window. Its pairs are with its shard."""

    sequence: Count = 0
    pairs_seen: Count = 0
    uncounted: Count = 0  # of those, the ones that its shard never heard of
    published: Reading | None = None
    rules: _Rules = field(default_factory=dict)


@dataclass(slots=True)
class Told:
    """What the endpoints have been told of an open incident."""

    time_ms: Time  # of its last notice
    cause: str  # empty once that seems to be over, so that its return is news
    is_measured: bool  # whether labels have shown it
    held: Event | None = None  # news that waits for a day to pass


_TOLD: Final = TypeAdapter(Told)
_EVENT: Final[TypeAdapter[Alert]] = TypeAdapter(Event)
_KEY: Final[TypeAdapter[Key]] = TypeAdapter(Key)
_STREAM: Final = TypeAdapter(tuple[StreamState, Count])
_REPORT: Final = TypeAdapter(Report)
_ALERT: Final = TypeAdapter(Alert)
_PART: Final = TypeAdapter(tuple[Time, Count])
_WINDOW: Final = TypeAdapter(WindowState)


class PoolState:
    """All that the pool remembers. Whoever changes something adds its key to `unsaved`."""

    def __init__(self, saved: Mapping[bytes, bytes]) -> None:
        self.stream = StreamState()
        self.heartbeats: dict[int, Report] = {}  # each partition's last, less its edits
        self.windows: dict[WindowName, WindowState] = {}
        self.parts: dict[WindowName, set[int]] = {}  # the partitions that have one
        self.alerts = Alerts()
        self.notices: dict[int, Alert] = {}  # those that some endpoint is yet to get, by number
        self.told: dict[int, Told] = {}  # by incident
        self.unsaved: set[Key] = set()
        self._respelt: list[bytes] = []  # the keys that an earlier format wrote in another way
        self._seen_in_parts: Counter[WindowName] = Counter()
        for key, value in sorted(saved.items()):  # so parts come before their windows
            if value[:1] > bytes([VERSION]):
                raise UsageError(
                    f"the pooled state has format {value[0]}, and this auc-worker reads only "
                    f"up to format {VERSION}; upgrade it"
                )
            try:
                parsed = _KEY.validate_json(key)
                self._load(parsed, value[0], value[1:])
            except (ValueError, TypeError, LookupError):
                raise _damaged(key) from None
            if _KEY.dump_json(parsed) != key:
                self._respelt.append(key)
                self.unsaved.add(parsed)
        self.unsaved.update(("alert", subject) for subject in self.alerts.number_incidents())
        if self.heartbeats and not self.stream.counts:
            raise _damaged(_KEY.dump_json(("stream",)))

    def rules(self, window: WindowName | None) -> dict[str, Rule[Any]]:
        """The instances that watch it, or the whole stream."""
        return (self.windows[window] if window else self.stream).rules

    def changes(self) -> dict[bytes, bytes | None]:
        changes: dict[bytes, bytes | None] = dict.fromkeys(self._respelt)
        for key in self.unsaved:
            value = self._dump(key)
            changes[_KEY.dump_json(key)] = None if value is None else bytes([VERSION]) + value
        self.unsaved.clear()
        self._respelt.clear()
        return changes

    def _dump(self, key: Key) -> bytes | None:
        if key[0] == "stream":
            return _STREAM.dump_json((self.stream, self.alerts.sequence))
        if key[0] == "partition":
            return _REPORT.dump_json(self.heartbeats[key[1]])
        if key[0] == "alert" and key[1] in self.alerts.open:
            return orjson.dumps(self.alerts.open[key[1]])
        if key[0] == "window" and key[1] in self.windows:
            return _WINDOW.dump_json(self.windows[key[1]])
        if key[0] == "notice" and key[1] in self.notices:
            return orjson.dumps(self.notices[key[1]])
        if key[0] == "told" and key[1] in self.told:
            return _TOLD.dump_json(self.told[key[1]])
        return None

    def _load(self, key: Key, version: int, value: bytes) -> None:
        if key[0] == "stream":
            stream, sequence = orjson.loads(value)
            stream = stream if version == VERSION else _stream_of_format_2(**stream)
            self.stream, self.alerts.sequence = _STREAM.validate_python((stream, sequence))
        elif key[0] == "partition":
            self.heartbeats[key[1]] = _REPORT.validate_json(value)
            check_record(self.heartbeats[key[1]], key[1])
        elif key[0] == "alert":
            self.alerts.restore(key[1], _ALERT.validate_python(orjson.loads(value)))
        elif key[0] == "notice":
            self.notices[key[1]] = _EVENT.validate_json(value)
        elif key[0] == "told":
            self.told[key[1]] = _TOLD.validate_json(value)
        elif key[0] == "part":
            self.parts.setdefault(key[1], set()).add(key[2])
            self._seen_in_parts[key[1]] += _PART.validate_json(value.partition(b"\n")[0])[1]
        else:
            saved = orjson.loads(value)
            if version == 1:
                saved["uncounted"] = max(0, saved["pairs_seen"] - self._seen_in_parts[key[1]])
                saved["partitions"] = len(self.parts.get(key[1], ()))
                self.unsaved.add(key)
            saved = saved if version == VERSION else _window_of_format_2(**saved)
            self.windows[key[1]] = window = _WINDOW.validate_python(saved)
            require(not window.published or window.published.name == key[1], "a name")


def _stream_of_format_2(silence: Any, match_rate: Any, dead_letters: Any = (), **rest: Any) -> Any:
    rules = {"labels_stopped": silence, "match_rate": match_rate}
    return rest | {"rules": rules | {"dead_letters": dict(dead_letters)}}


def _window_of_format_2(rules: Any, partitions: Any, **rest: Any) -> Any:
    below, drop = ({"calm_since": dict(rules["calm_since"]).get(it)} for it in ("below", "drop"))
    drop |= {"reference": rules["reference"], "partitions": partitions}
    return rest | {"rules": {"below": below, "drop": drop}}


def _damaged(key: bytes) -> WorkerError:
    return WorkerError(
        f"the pooled state's record {key!r} is damaged; start afresh with another kafka.group_id"
    )
