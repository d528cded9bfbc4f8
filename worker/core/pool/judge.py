"""The judge: it puts each reading and report to the rules, and announces their verdicts.

Alerts depend on the input's order alone: not on a clock, on when the pool publishes or on restarts.
"""

from collections.abc import Callable, Container, Mapping
from typing import Final

from worker.config import Settings
from worker.config.alerts import Limits
from worker.core.pool.alerts import Subject
from worker.core.pool.notices import Notices
from worker.core.pool.reading import Reading, Span, joint_span
from worker.core.pool.rules.rule import Alert, Case, Heartbeat, Verdict
from worker.core.pool.rules.table import RULES, rules_of
from worker.core.pool.state import PoolState
from worker.core.windows.names import WindowName, limits_of

RETIRED: Final = Verdict.without_evidence("The window has retired.", "retired")
IDLE: Final = Verdict.without_evidence(
    "Nothing new enters the window, while others get pairs.", "idle"
)
_ABSENT: Final = Verdict.without_evidence("The window has too few pairs of the class.", "idle")
_DISABLED: Final = Verdict.without_evidence("The config has turned this alert off.", "disabled")

# When the pairs of the windows in this task's own shard were predicted. None if one is empty.
LocalSpans = Callable[[], Mapping[WindowName, Span | None]]


class Judge:
    """What fires and resolves the alerts, for any rule. A window of None is the whole stream."""

    def __init__(self, settings: Settings, state: PoolState, local_spans: LocalSpans) -> None:
        self._settings, self._state, self._local_spans = settings, state, local_spans
        self._own_limits = Limits(silenced_until=settings.alerts.silenced_until)  # the stream's
        self.events: list[Alert] = []  # for the pool to send
        self.notices = Notices(settings, state)
        self._take_up_settings()

    def judge(self, news: Reading | Heartbeat) -> bool:
        """Returns whether an alert fired or resolved."""
        reading = news if isinstance(news, Reading) else None
        window = reading.name if reading else None
        alerted, events_before = set[str](), len(self.events)
        for kind in rules_of(window):
            was_open = Subject(kind.name, window) in self._state.alerts.open
            for part, own in kind.parts(news):
                if kind.is_due(own):
                    self._judge_part(Subject(kind.name, window, part), own, alerted)
            if was_open or Subject(kind.name, window) in self._state.alerts.open:
                alerted.add(kind.name)
        if reading is None:
            self.notices.pass_time(self._state.stream.time_ms)
        return len(self.events) > events_before

    def resolve_all(self, window: WindowName, verdict: Verdict, reading: Reading | None) -> None:
        order = list(RULES)
        own = [subject for subject in self._state.alerts.open if subject.window == window]
        for subject in sorted(own, key=lambda it: (order.index(it.rule), it.part)):
            self._announce(subject, verdict, reading)

    def _judge_part(self, subject: Subject, news: Reading | Heartbeat, alerted: set[str]) -> None:
        """A class's alert is held back while the whole's is open, whose causes name classes."""
        reading = news if isinstance(news, Reading) else None
        rules, case = self._state.rules(subject.window), self._case(subject, alerted)
        least = RULES[subject.rule].least_pairs(case.limits)
        if reading and reading.class_name and reading.name.has_pairs and reading.positives < least:
            if case.fired:
                self._announce(subject, _ABSENT, reading)
            return
        if subject.key not in rules:
            if subject.part and not RULES[subject.rule].is_on(case):
                return
            rules[subject.key] = RULES[subject.rule]()
        rule = rules[subject.key]
        rule.hear(news, case)
        if verdict := rule.is_on(case) and rule.judge(news, case):
            is_held = subject.part and subject._replace(part="") in self._state.alerts.open
            if not (verdict.firing and (is_held or self._is_silenced(case, reading))):
                self._announce(subject, verdict, reading)

    def _take_up_settings(self) -> None:
        """A rule that was turned off resolves its alerts, and may forget what it has learnt."""
        state = self._state
        for subject in list(state.alerts.open):
            case = self._case(subject)
            if not RULES[subject.rule].is_on(case):
                self._announce(subject, _DISABLED, None)
            elif self._is_silenced(case, None):
                cause = f"The config silences it until {case.limits.silenced_until:%F %T} UTC."
                self._announce(subject, Verdict.without_evidence(cause, "silenced"), None)
        for window in None, *state.windows:
            for name, rule in state.rules(window).items():
                if (resumed := rule.resumed(self._case(Subject.of_key(name, window)))) != rule:
                    state.rules(window)[name] = resumed
                    state.unsaved.add(("window", window) if window else ("stream",))

    def _case(self, subject: Subject, alerted: Container[str] = ()) -> Case:
        limits = limits_of(self._settings, subject.window) if subject.window else self._own_limits
        limits = limits.of_a_class if subject.part else limits
        fired = self._state.alerts.open.get(subject)
        return Case(self._settings, limits, fired, alerted, subject.part)

    def _is_silenced(self, case: Case, reading: Reading | None) -> bool:
        return case.limits.is_silenced_at(
            reading.time_ms if reading else self._state.stream.time_ms
        )

    def _announce(self, subject: Subject, verdict: Verdict, reading: Reading | None) -> None:
        state = self._state
        if reading:
            time_ms, scored = reading.time_ms, reading.scored
        else:
            time_ms, scored = state.stream.time_ms, self._span_of(subject.window)
        group_id = self._settings.kafka.group_id
        self.events.append(state.alerts.announce(group_id, subject, verdict, time_ms, scored))
        state.unsaved.update((("stream",), ("alert", subject)))
        self.notices.hear(self.events[-1], time_ms)

    def _span_of(self, window: WindowName | None) -> Span:
        """When its pairs were predicted, or else those of all models."""
        readings = [it.published for it in self._state.windows.values() if it.published]
        spans = {it.name: it.scored if it.positives + it.negatives else None for it in readings}
        return joint_span(
            span
            for name, span in {**spans, **self._local_spans()}.items()
            if span and (name == window if window else name.is_model)
        )
