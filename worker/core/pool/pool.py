"""The pool: it combines the partitions' windows of one name, and judges the alerts on them.

Its input is the summaries topic's records, and its output is pooled updates, alerts and changes
to its state. Alerts depend on the records' order alone: not on a clock, on when it publishes or
on restarts. A summary that cannot be read is left out of its window, whose updates then do not
list that partition, and whose alerts stay as they are.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Final

from auc_engine import Summary
from worker.config import Settings
from worker.core.pool.alerts import DISABLED, RETIRED, Alert, Subject, Verdict
from worker.core.pool.auc_rules import KINDS
from worker.core.pool.dead_letters import DeadLetters
from worker.core.pool.match_rate import MatchRate
from worker.core.pool.pace import label_silence_ms
from worker.core.pool.records import SummaryRecord
from worker.core.pool.reference import Reference
from worker.core.pool.state import PoolState, Unreadable
from worker.core.pool.window import PooledWindow, scored_span
from worker.core.record import NO_TIME
from worker.core.windows.update import Update, WindowName

_LABELS_STOPPED: Final = Subject("labels_stopped")
_MATCH_RATE: Final = Subject("match_rate")
_DEAD_LETTERS: Final = Subject("dead_letters")


@dataclass(slots=True)
class PoolOutput:
    """What the pool has to send. A window in `retired` has no later update in `updates`."""

    updates: list[Update] = field(default_factory=list)
    retired: list[WindowName] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    unreadable: list[Unreadable] = field(default_factory=list)  # for the log


class Pool:
    """`drain()` and `changes()` must be committed together. `saved` is what the changes sum to."""

    def __init__(
        self, settings: Settings, partitions: int, saved: Mapping[bytes, bytes] | None = None
    ) -> None:
        self._settings = settings
        self._partitions = partitions
        self._state = PoolState(saved or {})
        self._output = PoolOutput()
        self._latest = {
            name: self._describe(window, window.merge())
            for name, window in self._state.windows.items()
            if window.progress.sequence and window.readable()
        }
        self._forget_unused_rules()

    def take(self, record: SummaryRecord) -> None:
        """Each partition's records must come in their order, and all should come in time order."""
        self._follow_stream(record)
        if record.window is None:
            return
        if record.summary is None:
            self._retire(record.window, record.partition)
        else:
            self._take_summary(self._state.window(record.window), record, record.summary)

    def publish_changed(self) -> None:
        """Make an update for each pooled window that has changed since its last one.

        If only the counters have, the model with the latest summary gets one, to carry them.
        """
        windows = self._state.windows.values()
        for window in windows:
            if window.progress.unpublished:
                self._publish(window, window.merge())
        if self._state.stream.counts_unpublished:
            models = [it for it in windows if it.name.segment is None and it.readable()]
            if models:
                window = max(models, key=lambda it: (it.summarised_ms(), it.name.model))
                self._publish(window, window.merge())

    def drain(self) -> PoolOutput:
        output, self._output = self._output, PoolOutput()
        output.unreadable, self._state.unreadable = self._state.unreadable, []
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

    def _follow_stream(self, record: SummaryRecord) -> None:
        state, stream = self._state, self._state.stream
        previous = state.heartbeats.get(record.partition)
        state.heartbeats[record.partition] = replace(
            record, window=None, pairs_seen=0, summary=None
        )
        state.unsaved.update((("stream",), ("partition", record.partition)))
        passed_ms = 0 if stream.now_ms == NO_TIME else max(0, record.time_ms - stream.now_ms)
        stream.now_ms = max(stream.now_ms, record.time_ms)
        stream.written_ms = max(stream.written_ms, record.written_ms)
        counts_before = Counter(stream.counts)
        _add(stream.counts, record.join, previous.join if previous else {})
        _add(stream.coverage, record.coverage, previous.coverage if previous else {})
        stream.counts_unpublished |= previous is None or previous.join != record.join

        if self._is_on(_DEAD_LETTERS):
            stream.dead_letters.hear(record, previous, self._partitions)
            side = state.alerts.open.get(_DEAD_LETTERS, {}).get("side")
            self._announce(_DEAD_LETTERS, stream.dead_letters.judge(self._settings, side))
        if record.time_ms == NO_TIME:
            return
        if self._is_on(_MATCH_RATE):
            rate = stream.match_rate
            rate.orphans_until_ms = max(rate.orphans_until_ms, record.orphans_until_ms)
            if (previous.time_ms if previous else NO_TIME) < record.whole_from_ms:
                rate.leave_out(counts_before, stream.counts, stream.now_ms)
        self._judge_labels(
            record, previous, passed_ms if record.time_ms > record.whole_from_ms else 0
        )

    def _judge_labels(
        self, record: SummaryRecord, previous: SummaryRecord | None, passed_ms: int
    ) -> None:
        stream, firing = self._state.stream, self._state.alerts.open
        counts, now_ms = stream.counts, stream.now_ms
        stream.silence.hear(record, previous, passed_ms, label_silence_ms(self._settings))
        was_silent = _LABELS_STOPPED in firing
        self._announce(_LABELS_STOPPED, stream.silence.judge(self._settings, was_silent))
        if was_silent or _LABELS_STOPPED in firing:  # one cause, one alert
            stream.match_rate.skip_to(counts, now_ms)
        elif self._is_on(_MATCH_RATE):
            verdict = stream.match_rate.judge(counts, now_ms, self._settings, _MATCH_RATE in firing)
            self._announce(_MATCH_RATE, verdict)

    def _take_summary(self, window: PooledWindow, record: SummaryRecord, summary: bytes) -> None:
        name, progress = window.name, window.progress
        is_new = record.partition not in window.by_partition
        window.replace(record, self._state.read_summary(name, record.partition, summary))
        self._state.unsaved.update((("window", name), ("part", name, record.partition)))
        if is_new:
            # Some partitions' AUC is not the model's. So learn the level anew, and give the
            # others until this one sends its next.
            dropped = Subject("drop", name) in self._state.alerts.open
            if not (progress.rules.reference.complete or dropped):
                progress.rules.reference = Reference(sampled_at=progress.pairs_seen)
            if len(window.by_partition) < self._partitions:
                return
        whole = len(window.readable()) == len(window.by_partition)
        watched = whole and any(self._is_on(Subject(kind, name)) for kind in KINDS)
        if window.is_look_due(self._settings, watched):
            self._look_at(window, watched)

    def _look_at(self, window: PooledWindow, watched: bool) -> None:
        name, progress = window.name, window.progress
        look = window.look(self._settings)
        due = progress.pairs_seen - progress.published_at >= self._settings.output.every
        if watched:
            firing = [kind for kind in KINDS if Subject(kind, name) in self._state.alerts.open]
            for kind, verdict in progress.rules.judge(look, self._settings.alerts, firing):
                self._announce(Subject(kind, name), verdict)
                due = True
        if due:
            self._publish(window, look.summary)

    def _retire(self, name: WindowName, partition: int) -> None:
        window = self._state.windows.get(name)
        if window is None or window.by_partition.pop(partition, None) is None:
            return
        window.progress.unpublished = True
        self._state.unsaved.update((("window", name), ("part", name, partition)))
        if not window.by_partition:
            del self._state.windows[name]
            self._latest.pop(name, None)
            self._output.retired.append(name)
            for kind in KINDS:
                if Subject(kind, name) in self._state.alerts.open:
                    self._announce(Subject(kind, name), RETIRED)

    def _publish(self, window: PooledWindow, summary: Summary) -> None:
        progress = window.progress
        progress.published_at, progress.unpublished = progress.pairs_seen, False
        self._state.unsaved.add(("window", window.name))
        if not window.readable():
            return
        progress.sequence += 1
        if window.name.segment is None and self._state.stream.counts_unpublished:
            self._state.stream.counts_unpublished = False
            self._state.unsaved.add(("stream",))
        self._latest[window.name] = update = self._describe(window, summary)
        self._output.updates.append(update)
        if window.name in self._output.retired:
            self._output.retired.remove(window.name)

    def _describe(self, window: PooledWindow, summary: Summary) -> Update:
        stream = self._state.stream
        return window.describe(
            summary, stream.now_ms, stream.counts, stream.coverage, self._partitions
        )

    def _announce(self, subject: Subject, verdict: Verdict | None) -> None:
        if verdict is not None:
            state, stream = self._state, self._state.stream
            time_ms = stream.written_ms if stream.now_ms == NO_TIME else stream.now_ms
            scored = scored_span(
                own
                for name, window in state.windows.items()
                if name == subject.window or (subject.window is None and name.segment is None)
                for own in window.by_partition.values()
            )
            self._output.alerts.append(state.alerts.announce(subject, verdict, time_ms, scored))
            state.unsaved.update((("stream",), ("alert", subject)))

    def _is_on(self, subject: Subject) -> bool:
        settings = self._settings.alerts
        if subject == _DEAD_LETTERS:
            return settings.dead_letters < 1
        if subject.window is None:
            return subject != _MATCH_RATE or settings.match_drop < 1
        limit = settings.below if subject.kind == "below" else settings.drop
        return limit is not None and (settings.segments or subject.window.segment is None)

    def _forget_unused_rules(self) -> None:
        """A rule that was turned off closes its alerts, and learns anew if it is turned on."""
        state = self._state
        for subject in list(state.alerts.open):
            if not self._is_on(subject):
                self._announce(subject, DISABLED)
        for name, window in state.windows.items():
            rules, learns = window.progress.rules, self._is_on(Subject("drop", name))
            if rules.reference.basis and (self._settings.alerts.reference or not learns):
                rules.reference = Reference()
                state.unsaved.add(("window", name))
        if not self._is_on(_MATCH_RATE) and state.stream.match_rate != MatchRate():
            state.stream.match_rate = MatchRate()
            state.unsaved.add(("stream",))
        if not self._is_on(_DEAD_LETTERS) and any(state.stream.dead_letters.reports):
            state.stream.dead_letters = DeadLetters()
            state.unsaved.add(("stream",))


def _add(sums: dict[str, int], new: Mapping[str, int], old: Mapping[str, int]) -> None:
    """Replace one partition's part in the sums."""
    for name in (*new, *(old.keys() - new.keys())):
        sums[name] = sums.get(name, 0) + new.get(name, 0) - old.get(name, 0)
