"""All that the pool remembers, and its stored form: small records, so a commit costs what changed.

A key is a JSON array: what the record is, then whose it is. A value is a version byte and JSON.
Format 1 also has a "part" with each partition's summary of each window. Those go as the
partitions send their pairs.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final, Literal

import orjson
from pydantic import TypeAdapter

from worker.core.pool import checks
from worker.core.pool.reading import Count, Reading, Time
from worker.core.pool.records import Report
from worker.core.pool.rules.alerts import Alert, Alerts, Subject
from worker.core.pool.rules.auc_rules import AucRules
from worker.core.pool.rules.dead_letters import DeadLetters
from worker.core.pool.rules.match_rate import MatchRate
from worker.core.pool.rules.silence import Silence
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
)


@dataclass(slots=True)
class Stream:
    """What concerns all partitions and windows."""

    now_ms: int = NO_TIME
    counts: dict[str, int] = field(default_factory=dict)  # the sums of the partitions' counters
    silence: Silence = field(default_factory=Silence)
    match_rate: MatchRate = field(default_factory=MatchRate)
    coverage: dict[str, int] = field(default_factory=dict)  # summed like `counts`
    counts_unpublished: bool = False  # whether no update has the latest `counts`
    dead_letters: DeadLetters = field(default_factory=DeadLetters)
    written_ms: int = 0  # dates the alerts for as long as there is no stream time


@dataclass(slots=True)
class Progress:
    """What the pool keeps of a window. Its pairs are with its shard."""

    sequence: Count = 0
    pairs_seen: Count = 0
    uncounted: Count = 0  # of those, the ones that its shard never heard of
    partitions: Count = 0  # that it covered at the last look
    published: Reading | None = None
    rules: AucRules = field(default_factory=AucRules)


_KEY: Final[TypeAdapter[Key]] = TypeAdapter(Key)
_STREAM: Final = TypeAdapter(tuple[Stream, int])
_REPORT: Final = TypeAdapter(Report)
_ALERT: Final = TypeAdapter(Alert)
_PART: Final = TypeAdapter(tuple[Time, Count])
_PROGRESS: Final = TypeAdapter(Progress)


class PoolState:
    """Whoever changes something adds its key to `unsaved`."""

    def __init__(self, saved: Mapping[bytes, bytes]) -> None:
        self.stream = Stream()
        self.heartbeats: dict[int, Report] = {}  # each partition's last, less its edits
        self.windows: dict[WindowName, Progress] = {}
        self.parts: dict[WindowName, set[int]] = {}  # the partitions that have one
        self.alerts = Alerts()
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
                self._load(parsed, value[1:], is_format_1=value[:1] == b"\1")
            except ValueError:
                raise _damaged(key) from None
            if _KEY.dump_json(parsed) != key:
                self._respelt.append(key)
                self.unsaved.add(parsed)
        if self.heartbeats and not self.stream.counts:
            raise _damaged(_KEY.dump_json(("stream",)))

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
            return _PROGRESS.dump_json(self.windows[key[1]])
        return None

    def _load(self, key: Key, value: bytes, *, is_format_1: bool) -> None:
        if key[0] == "stream":
            self.stream, self.alerts.sequence = _STREAM.validate_json(value)
            self._check_stream()
        elif key[0] == "partition":
            self.heartbeats[key[1]] = _REPORT.validate_json(value)
            checks.check_record(self.heartbeats[key[1]], key[1])
        elif key[0] == "alert":
            self.alerts.open[key[1]] = _ALERT.validate_python(orjson.loads(value))
            checks.check_alert(self.alerts.open[key[1]])
        elif key[0] == "part":
            self.parts.setdefault(key[1], set()).add(key[2])
            self._seen_in_parts[key[1]] += _PART.validate_json(value.partition(b"\n")[0])[1]
        else:
            self.windows[key[1]] = progress = _PROGRESS.validate_json(value)
            checks.check_reference(progress.rules.reference)
            if progress.published and progress.published.name != key[1]:
                raise ValueError("a reading is of another window")
            if is_format_1:
                progress.uncounted = max(0, progress.pairs_seen - self._seen_in_parts[key[1]])
                progress.partitions = len(self.parts.get(key[1], ()))
                self.unsaved.add(key)

    def _check_stream(self) -> None:
        stream = self.stream
        checks.check_counts(self.alerts.sequence, stream.silence.silent_ms)
        checks.check_times(stream.silence.newest_label_ms or 0, stream.written_ms)
        checks.check_match_rate(stream.match_rate)
        checks.check_dead_letters(stream.dead_letters)
        checks.check_counts(*map(abs, stream.coverage.values()))
        if stream.now_ms != NO_TIME:
            checks.check_times(stream.now_ms)
        if stream.now_ms != NO_TIME or stream.counts:
            checks.check_counters(stream.counts)


def _damaged(key: bytes) -> WorkerError:
    return WorkerError(
        f"the pooled state's record {key!r} is damaged; start afresh with another kafka.group_id"
    )
