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
        reading = None
        if isinstance(news, Reading):
            news = reading = news.as_judged()
        window = reading.name if reading else None
        rules, alerted, events_before = self._state.rules(window), set[str](), len(self.events)
        for kind in rules_of(window):
            subject = Subject(kind.name, window)
            was_open = subject in self._state.alerts.open
            if kind.is_due(news):
                if kind.name not in rules:
                    rules[kind.name] = kind()
                rule, case = rules[kind.name], self._case(subject, alerted)
                rule.hear(news, case)
                verdict = rule.judge(news, case) if rule.is_on(case) else None
                if verdict and not (verdict.firing and self._is_silenced(case, reading)):
                    self._announce(subject, verdict, reading)
            if was_open or subject in self._state.alerts.open:
                alerted.add(kind.name)
        if reading is None:
            self.notices.pass_time(self._state.stream.time_ms)
        return len(self.events) > events_before

    def resolve_all(self, window: WindowName, verdict: Verdict, reading: Reading | None) -> None:
        for kind in rules_of(window):
            if (subject := Subject(kind.name, window)) in self._state.alerts.open:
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
                if (resumed := rule.resumed(self._case(Subject(name, window)))) != rule:
                    state.rules(window)[name] = resumed
                    state.unsaved.add(("window", window) if window else ("stream",))

    def _case(self, subject: Subject, alerted: Container[str] = ()) -> Case:
        limits = limits_of(self._settings, subject.window) if subject.window else self._own_limits
        return Case(self._settings, limits, self._state.alerts.open.get(subject), alerted)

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
