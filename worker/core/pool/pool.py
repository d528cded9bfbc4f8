"""The pool: it publishes the pooled windows' readings, and judges the alerts.

Its input is the shards' readings and the partitions' counters, and its output is pooled updates,
alerts and changes to its state. Alerts depend on the input's order alone: not on a clock, on when
it publishes or on restarts.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Final

from worker.config import Settings
from worker.config.alerts import Limits
from worker.core.pool.pace import Look, label_silence_ms
from worker.core.pool.reading import Fall, Reading, Span, joint_span
from worker.core.pool.records import Holdings, Report
from worker.core.pool.rules.alerts import DISABLED, IDLE, RETIRED, Alert, Subject, Verdict
from worker.core.pool.rules.auc_rules import KINDS, verdict_on
from worker.core.pool.rules.dead_letters import DeadLetters
from worker.core.pool.rules.forecast_rule import judge_forecast
from worker.core.pool.rules.match_rate import MatchRate
from worker.core.pool.rules.reference import Reference
from worker.core.pool.state import PoolState, Progress
from worker.core.record import NO_TIME
from worker.core.update_builder import UpdateBuilder
from worker.core.windows.names import WindowName, limits_of
from worker.core.windows.update import COVERAGE, Update

_LABELS_STOPPED: Final = Subject("labels_stopped")
_MATCH_RATE: Final = Subject("match_rate")
_DEAD_LETTERS: Final = Subject("dead_letters")


@dataclass(slots=True)
class PoolOutput:
    """What the pool has to send. A window in `retired` has no later update in `updates`."""

    updates: list[Update] = field(default_factory=list)
    retired: list[WindowName] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)


class Pool:
    """`drain()` and `changes()` must be committed together. `saved` is what the changes sum to.

    `local_spans` tells when the pairs of the windows in this task's own shard were predicted.
    """

    def __init__(
        self,
        settings: Settings,
        partitions: int,
        saved: Mapping[bytes, bytes] | None = None,
        local_spans: Callable[[], Mapping[WindowName, Span | None]] = dict,
    ) -> None:
        self._settings = settings
        self._partitions = partitions
        self._local_spans = local_spans
        self._state = state = PoolState(saved or {})
        self._output = PoolOutput()
        self._builder = UpdateBuilder(settings)
        # Updates show the counters of the reports that have begun, which cover all their pairs.
        self._shown = dict(state.heartbeats)
        self._counts = dict(state.stream.counts)
        self._coverage = dict.fromkeys(COVERAGE, 0) | state.stream.coverage
        self._latest = {
            name: self._describe(progress.published, progress)
            for name, progress in state.windows.items()
            if progress.published
        }
        self._forget_unused_rules()

    def show_counters(self, report: Report) -> None:
        previous = self._shown.get(report.partition)
        if previous is None or (previous.join, previous.coverage) != (report.join, report.coverage):
            _add(self._counts, report.join, previous.join if previous else {})
            _add(self._coverage, report.coverage, previous.coverage if previous else {})
            self._shown[report.partition] = replace(report, edits=None)
            self._state.stream.counts_unpublished = True
            self._state.unsaved.add(("stream",))

    def take_report(self, report: Report, *, is_in_order: bool = True) -> None:
        """Judge the rules on the whole stream, unless other partitions' reports are held back."""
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
        if previous and self._is_on(_MATCH_RATE):
            samples = previous.sample, report.sample
            stream.match_rate.note_sample(*samples, stream.now_ms, self._settings)
        if not is_in_order:
            return

        if self._is_on(_DEAD_LETTERS):
            stream.dead_letters.hear(report, previous, self._partitions)
            side = state.alerts.open.get(_DEAD_LETTERS, {}).get("side")
            self._announce(_DEAD_LETTERS, stream.dead_letters.judge(self._settings, side))
        if report.time_ms == NO_TIME:
            return
        if self._is_on(_MATCH_RATE):
            rate = stream.match_rate
            rate.orphans_until_ms = max(rate.orphans_until_ms, report.orphans_until_ms)
            if (previous.time_ms if previous else NO_TIME) < report.whole_from_ms:
                rate.leave_out(counts_before, stream.counts, stream.now_ms)
        self._judge_labels(
            report, previous, passed_ms if report.time_ms > report.whole_from_ms else 0
        )

    def take_reading(self, reading: Reading) -> None:
        name = reading.name
        progress = self._state.windows.setdefault(name, Progress())
        self._state.unsaved.add(("window", name))
        progress.uncounted = max(progress.uncounted, progress.pairs_seen - reading.pairs_seen)
        progress.pairs_seen = reading.pairs_seen + progress.uncounted
        reading = reading._replace(pairs_seen=progress.pairs_seen)
        alerts_before = self._state.alerts.sequence
        if reading.event == "pairs" and reading.forecast:
            self._look_at_forecast(reading)
        elif reading.event in ("pairs", "corrections"):
            self._look_at(reading, progress)
        if reading.fall:
            self._tell_of(reading.fall, reading)
        if reading.is_update or self._state.alerts.sequence > alerts_before:
            self._publish(reading, progress)
        if reading.event == "idle":
            self._resolve(name, IDLE, reading)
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

    def _judge_labels(self, report: Report, previous: Report | None, passed_ms: int) -> None:
        stream, firing = self._state.stream, self._state.alerts.open
        counts, now_ms = stream.counts, stream.now_ms
        stream.silence.hear(report, previous, passed_ms, label_silence_ms(self._settings))
        was_silent = _LABELS_STOPPED in firing
        self._announce(_LABELS_STOPPED, stream.silence.judge(self._settings, was_silent))
        if was_silent or _LABELS_STOPPED in firing:  # one cause, one alert
            stream.match_rate.skip_to(counts, now_ms)
        elif self._is_on(_MATCH_RATE):
            verdict = stream.match_rate.judge(counts, now_ms, self._settings, _MATCH_RATE in firing)
            self._announce(_MATCH_RATE, verdict)

    def _look_at(self, reading: Reading, progress: Progress) -> None:
        name, rules, limits = reading.name, progress.rules, self._limits(reading.name)
        firing = [kind for kind in KINDS if Subject(kind, name) in self._state.alerts.open]
        has_grown = len(reading.partitions) > progress.partitions
        progress.partitions = len(reading.partitions)
        is_settled = rules.reference.complete or "drop" in firing
        if has_grown and not (is_settled or self._settings.window.pooled_size):
            # The AUC of some partitions' windows is not the union's, so learn the level anew.
            rules.reference = Reference(sampled_at=reading.pairs_seen)
        if limits.watches_auc:
            held = reading.positives + reading.negatives
            look = Look.at(reading.pairs_seen, held, self._settings.window)
            for kind, verdict in rules.judge(reading, look, limits, firing):
                self._announce(Subject(kind, name), verdict, reading)

    def _look_at_forecast(self, reading: Reading) -> None:
        subject = Subject("forecast_drop", reading.name)
        if self._is_on(subject):
            fired, limits = self._state.alerts.open.get(subject), self._limits(reading.name)
            self._announce(subject, judge_forecast(reading, limits, fired), reading)

    def _tell_of(self, fall: Fall, reading: Reading) -> None:
        subject = Subject("sudden_drop", reading.name)
        limit = self._limits(reading.name).sudden_drop
        is_news = fall.is_firing != (subject in self._state.alerts.open)
        if limit and is_news and self._is_on(subject):
            self._announce(subject, verdict_on(fall, limit), reading)

    def _resolve(self, name: WindowName, verdict: Verdict, reading: Reading | None) -> None:
        for kind in KINDS:
            if Subject(kind, name) in self._state.alerts.open:
                self._announce(Subject(kind, name), verdict, reading)

    def _retire(self, name: WindowName, reading: Reading | None) -> None:
        self._resolve(name, RETIRED, reading)
        self._state.windows.pop(name, None)
        self._state.unsaved.add(("window", name))
        self._latest.pop(name, None)
        self._output.retired.append(name)

    def _publish(self, reading: Reading, progress: Progress) -> None:
        progress.sequence += 1
        progress.published = reading
        self._state.unsaved.add(("window", reading.name))
        if reading.name.is_model and self._state.stream.counts_unpublished:
            self._state.stream.counts_unpublished = False
            self._state.unsaved.add(("stream",))
        self._latest[reading.name] = update = self._describe(reading, progress)
        self._output.updates.append(update)
        if reading.name in self._output.retired:
            self._output.retired.remove(reading.name)

    def _describe(self, reading: Reading, progress: Progress) -> Update:
        totals = self._counts, self._coverage
        return self._builder.of_reading(reading, progress.sequence, totals, self._partitions)

    def _announce(
        self, subject: Subject, verdict: Verdict | None, reading: Reading | None = None
    ) -> None:
        if verdict is not None:
            state, stream = self._state, self._state.stream
            time_ms = stream.written_ms if stream.now_ms == NO_TIME else stream.now_ms
            time_ms, scored = (
                (reading.time_ms, reading.scored) if reading else (time_ms, self._span_of(subject))
            )
            group_id = self._settings.kafka.group_id
            alert = state.alerts.announce(group_id, subject, verdict, time_ms, scored)
            self._output.alerts.append(alert)
            state.unsaved.update((("stream",), ("alert", subject)))

    def _span_of(self, subject: Subject) -> Span:
        """When its window's pairs were predicted, or else those of all models."""
        readings = [it.published for it in self._state.windows.values() if it.published]
        spans = {it.name: it.scored if it.positives + it.negatives else None for it in readings}
        return joint_span(
            span
            for name, span in {**spans, **self._local_spans()}.items()
            if span and (name == subject.window if subject.window else name.is_model)
        )

    def _limits(self, name: WindowName) -> Limits:
        return limits_of(self._settings, name)

    def _is_on(self, subject: Subject) -> bool:
        settings = self._settings.alerts
        if subject == _DEAD_LETTERS:
            return settings.dead_letters < 1
        if subject.window is None:
            return subject != _MATCH_RATE or settings.match_drop < 1
        limits = self._limits(subject.window)
        return limits.enabled and getattr(limits, subject.kind) is not None

    def _forget_unused_rules(self) -> None:
        """A rule that was turned off closes its alerts, and learns anew if it is turned on.

        A model that is only silenced keeps its references.
        """
        state = self._state
        for subject in list(state.alerts.open):
            if not self._is_on(subject):
                self._announce(subject, DISABLED)
        for name, progress in state.windows.items():
            if progress.rules.reference.basis and not self._limits(name).learns:
                progress.rules.reference = Reference()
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
