"""All that the pool remembers, and its stored form: small records, so a commit costs what changed.

A key is a JSON array: what the record is, then whose it is. A value is a version byte, JSON and,
for a partition's window, a newline and its summary, or nothing if that could not be read.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Final, Literal, NamedTuple

import orjson
from pydantic import TypeAdapter

from auc_engine import Summary
from worker.core.pool import checks
from worker.core.pool.alerts import Alert, Alerts, Subject
from worker.core.pool.dead_letters import DeadLetters
from worker.core.pool.match_rate import MatchRate
from worker.core.pool.records import SummaryRecord
from worker.core.pool.silence import Silence
from worker.core.pool.window import PartitionWindow, PooledWindow, Progress
from worker.core.record import NO_TIME
from worker.core.windows.update import WindowName
from worker.errors import UsageError, WorkerError

VERSION: Final = 1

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


class Unreadable(NamedTuple):
    """A summary that is left out of its pooled window, until its partition sends another."""

    window: WindowName
    partition: int
    cause: str


_KEY: Final[TypeAdapter[Key]] = TypeAdapter(Key)
_STREAM: Final = TypeAdapter(tuple[Stream, int])
_RECORD: Final = TypeAdapter(SummaryRecord)
_ALERT: Final = TypeAdapter(Alert)
# Earlier releases stored no prediction times.
_PARTITION_WINDOW: Final[TypeAdapter[tuple[Any, ...]]] = TypeAdapter(
    tuple[int, int] | tuple[int, int, int | None, int | None]
)
_PROGRESS: Final = TypeAdapter(Progress)


class PoolState:
    """Whoever changes something adds its key to `unsaved`."""

    def __init__(self, saved: Mapping[bytes, bytes]) -> None:
        self.stream = Stream()
        self.heartbeats: dict[int, SummaryRecord] = {}  # each partition's last, with no window
        self.windows: dict[WindowName, PooledWindow] = {}
        self.alerts = Alerts()
        self.unsaved: set[Key] = set()
        self.unreadable: list[Unreadable] = []
        for key, value in sorted(saved.items()):
            if value[:1] > bytes([VERSION]):
                raise UsageError(
                    f"the pooled state has format {value[0]}, and this auc-worker reads only "
                    f"format {VERSION}; upgrade it"
                )
            try:
                self._load(_KEY.validate_json(key), value[1:])
            except ValueError:
                raise _damaged(key) from None
        untimed = self.windows and self.stream.now_ms == NO_TIME
        if untimed or ((self.heartbeats or self.alerts.open) and not self.stream.counts):
            raise _damaged(_KEY.dump_json(("stream",)))

    def changes(self) -> dict[bytes, bytes | None]:
        changes: dict[bytes, bytes | None] = {}
        for key in self.unsaved:
            value = self._dump(key)
            changes[_KEY.dump_json(key)] = None if value is None else bytes([VERSION]) + value
        self.unsaved.clear()
        return changes

    def window(self, name: WindowName) -> PooledWindow:
        """The window of this name, which is new if there was none."""
        if name not in self.windows:
            self.windows[name] = PooledWindow(name)
        return self.windows[name]

    def read_summary(self, name: WindowName, partition: int, data: bytes) -> Summary | None:
        """None, and a note in `unreadable`, if the bytes are no summary."""
        try:
            return Summary.from_bytes(data)
        except ValueError as error:
            self.unreadable.append(Unreadable(name, partition, str(error)))
            return None

    def _dump(self, key: Key) -> bytes | None:
        if key[0] == "stream":
            return _STREAM.dump_json((self.stream, self.alerts.sequence))
        if key[0] == "partition":
            return _RECORD.dump_json(self.heartbeats[key[1]])
        if key[0] == "alert":
            alert = self.alerts.open.get(key[1])
            return None if alert is None else orjson.dumps(alert)
        if (window := self.windows.get(key[1])) is None:
            return None
        if key[0] == "window":
            return _PROGRESS.dump_json(window.progress)
        if (own := window.by_partition.get(key[2])) is None:
            return None
        summary = b"" if own.summary is None else own.summary.to_bytes()
        return orjson.dumps([own.time_ms, own.pairs_seen, *own.scored]) + b"\n" + summary

    def _load(self, key: Key, value: bytes) -> None:
        if key[0] == "stream":
            self.stream, self.alerts.sequence = _STREAM.validate_json(value)
            self._check_stream()
        elif key[0] == "partition":
            self.heartbeats[key[1]] = _RECORD.validate_json(value)
            checks.check_item(self.heartbeats[key[1]])
        elif key[0] == "alert":
            self.alerts.open[key[1]] = _ALERT.validate_python(orjson.loads(value))
            checks.check_alert(self.alerts.open[key[1]])
        elif key[0] == "window":
            self.window(key[1]).progress = _PROGRESS.validate_json(value)
            checks.check_progress(self.window(key[1]).progress)
        else:
            header, _, data = value.partition(b"\n")
            time_ms, pairs_seen, *scored = _PARTITION_WINDOW.validate_json(header)
            from_ms, to_ms = scored or (None, None)
            checks.check_times(time_ms, from_ms or 0, to_ms or 0)
            checks.check_counts(key[2], pairs_seen)
            summary = self.read_summary(key[1], key[2], data)
            self.window(key[1]).by_partition[key[2]] = PartitionWindow(
                time_ms, pairs_seen, summary, (from_ms, to_ms)
            )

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
