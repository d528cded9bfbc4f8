"""The pool: it sums the partitions' counters, and publishes the pooled windows' readings.

Its input is the shards' readings and the partitions' reports, which it also puts to the judge. Its
output is pooled updates, the judge's alerts and changes to its state.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from worker.config import Settings
from worker.core.pool.judge import IDLE, RETIRED, Judge, LocalSpans
from worker.core.pool.notices import Notice
from worker.core.pool.reading import Reading
from worker.core.pool.records import Holdings, Report
from worker.core.pool.rules.rule import Alert, Heartbeat
from worker.core.pool.state import PoolState, WindowState
from worker.core.record import NO_TIME
from worker.core.update_builder import UpdateBuilder
from worker.core.windows.names import WindowName
from worker.core.windows.update import COVERAGE, Update


@dataclass(slots=True)
class PoolOutput:
    """What the pool has to send. A window in `retired` has no later update in `updates`."""

    updates: list[Update] = field(default_factory=list)
    retired: list[WindowName] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)


class Pool:
    """What numbers and publishes all that concerns a whole group. Partition 0's task has it.

    `drain()` and `changes()` must be committed together. `saved` is what the changes sum to.
    """

    def __init__(
        self,
        settings: Settings,
        partitions: int,
        saved: Mapping[bytes, bytes] | None = None,
        local_spans: LocalSpans = dict,
    ) -> None:
        self._settings = settings
        self._partitions = partitions
        self._state = state = PoolState(saved or {})
        self._output = PoolOutput()
        self._builder = UpdateBuilder(settings)
        # Updates show the counters of the reports that have begun, which cover all their pairs.
        self._shown = dict(state.heartbeats)
        self._counts = dict(state.stream.counts)
        self._coverage = dict.fromkeys(COVERAGE, 0) | state.stream.coverage
        self._latest = {
            name: self._describe(window.published, window)
            for name, window in state.windows.items()
            if window.published
        }
        self._judge = Judge(settings, state, local_spans)

    def show_counters(self, report: Report) -> None:
        previous = self._shown.get(report.partition)
        if previous is None or (previous.join, previous.coverage) != (report.join, report.coverage):
            _add(self._counts, report.join, previous.join if previous else {})
            _add(self._coverage, report.coverage, previous.coverage if previous else {})
            self._shown[report.partition] = replace(report, edits=None)
            self._state.stream.counts_unpublished = True
            self._state.unsaved.add(("stream",))

    def take_report(self, report: Report, *, is_in_order: bool = True) -> None:
        """It is not in order while other partitions' reports are held back."""
        self.show_counters(report)
        state, stream = self._state, self._state.stream
        previous = state.heartbeats.get(report.partition)
        state.heartbeats[report.partition] = replace(report, edits=None, retired=())
        state.unsaved.update((("stream",), ("partition", report.partition)))
        passed_ms = 0 if stream.now_ms == NO_TIME else max(0, report.time_ms - stream.now_ms)
        stream.now_ms = max(stream.now_ms, report.time_ms)
        stream.written_ms = max(stream.written_ms, report.written_ms)
        counts_before = Counter(stream.counts)
        _add(stream.counts, report.join, previous.join if previous else {})
        _add(stream.coverage, report.coverage, previous.coverage if previous else {})
        times, counts = (stream.now_ms, passed_ms), (stream.counts, counts_before)
        beat = Heartbeat(report, previous, self._partitions, *times, *counts, is_in_order)
        self._judge.judge(beat)

    def take_reading(self, reading: Reading) -> None:
        name = reading.name
        window = self._state.windows.setdefault(name, WindowState())
        self._state.unsaved.add(("window", name))
        window.uncounted = max(window.uncounted, window.pairs_seen - reading.pairs_seen)
        window.pairs_seen = reading.pairs_seen + window.uncounted
        reading = reading._replace(pairs_seen=window.pairs_seen)
        if (self._judge.judge(reading) or reading.is_update) and name.has_updates:
            self._publish(reading, window)
        if reading.event == "idle":
            self._judge.resolve_all(name, IDLE, reading)
        elif reading.event == "retired":
            self._retire(name, reading)

    def take_holdings(self, holdings: Holdings, names: Iterable[WindowName]) -> None:
        """No shard knows the windows of format 1. Those that no partition holds have retired."""
        state = self._state
        for name in names:
            state.unsaved.update(("part", name, number) for number in state.parts.pop(name, ()))
        for name, partitions in list(state.parts.items()) if holdings.is_last else ():
            partitions.discard(holdings.partition)
            state.unsaved.add(("part", name, holdings.partition))
            if not partitions:
                del state.parts[name]
                self._retire(name, None)

    def publish_counters(self) -> None:
        """If no model's update has the latest counters, repeat the one that changed last."""
        if self._state.stream.counts_unpublished:
            models = [
                (max([time for _, time, *_ in it.published.partitions], default=0), it.published)
                for name, it in self._state.windows.items()
                if name.is_model and it.published
            ]
            if models:
                _, reading = max(models, key=lambda it: (it[0], it[1].name.model))
                self._publish(reading, self._state.windows[reading.name])

    def drain(self) -> PoolOutput:
        output, self._output = self._output, PoolOutput()
        output.alerts, self._judge.events = self._judge.events, []
        return output

    def changes(self) -> dict[bytes, bytes | None]:
        """The state records that have changed since the last call. None deletes one."""
        return self._state.changes()

    def has_changes(self) -> bool:
        return bool(self._state.unsaved)

    def latest_updates(self) -> list[Update]:
        return list(self._latest.values())

    def open_alerts(self) -> list[Alert]:
        """The events that fired the alerts that have not resolved, oldest first."""
        return sorted(self._state.alerts.open.values(), key=lambda alert: alert["sequence"])

    def stream_time_ms(self) -> int:
        return self._state.stream.time_ms

    def undelivered(self) -> dict[str, list[Notice]]:
        """By each endpoint's digest, the notices that it is yet to get."""
        return self._judge.notices.undelivered()

    def acknowledge(self, delivered: Mapping[str, int]) -> None:
        """Take the number of the last notice that each endpoint has got."""
        self._judge.notices.acknowledge(delivered)

    def _retire(self, name: WindowName, reading: Reading | None) -> None:
        self._judge.resolve_all(name, RETIRED, reading)
        self._state.windows.pop(name, None)
        self._state.unsaved.add(("window", name))
        self._latest.pop(name, None)
        if name.has_updates:
            self._output.retired.append(name)

    def _publish(self, reading: Reading, window: WindowState) -> None:
        window.sequence += 1
        window.published = reading
        self._state.unsaved.add(("window", reading.name))
        if reading.name.is_model and self._state.stream.counts_unpublished:
            self._state.stream.counts_unpublished = False
            self._state.unsaved.add(("stream",))
        self._latest[reading.name] = update = self._describe(reading, window)
        self._output.updates.append(update)
        if reading.name in self._output.retired:
            self._output.retired.remove(reading.name)

    def _describe(self, reading: Reading, window: WindowState) -> Update:
        totals = self._counts, self._coverage
        return self._builder.of_reading(reading, window.sequence, totals, self._partitions)


def _add(sums: dict[str, int], new: Mapping[str, int], old: Mapping[str, int]) -> None:
    """Replace one partition's part in the sums."""
    for name in (*new, *(old.keys() - new.keys())):
        sums[name] = sums.get(name, 0) + new.get(name, 0) - old.get(name, 0)
