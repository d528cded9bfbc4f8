"""The alerts that are open. Each fires once and resolves once, and every event is numbered.

Those that are open together on one model, or on the whole stream, are one incident. Its number is
that of its first event.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from worker.core.findings.words import of_window
from worker.core.pool.checks import require
from worker.core.pool.reading import Span
from worker.core.pool.rules.rule import Alert, Verdict
from worker.core.pool.rules.table import RULES, rules_of
from worker.core.windows.names import WindowName, segment_of
from worker.core.windows.update import SCHEMA, iso_time, scored_fields

_NOTICEABLE: Final = 0.001  # the last digit that a message shows


class Subject(NamedTuple):
    """What an alert is about. The rules that watch the whole stream have no window."""

    rule: str
    window: WindowName | None = None
    part: str = ""  # a class or a metric

    @property
    def key(self) -> str:
        """Of its rule's instance, among those of its window."""
        return f"{self.rule}/{self.part}" if self.part else self.rule

    @classmethod
    def of_key(cls, key: str, window: WindowName | None) -> "Subject":
        rule, _, part = key.partition("/")
        return cls(rule, window, part)


@dataclass(slots=True)
class Alerts:
    """The event that fired each open alert, and the number of the last event of any."""

    sequence: int = 0
    open: dict[Subject, Alert] = field(default_factory=dict)

    def announce(
        self, group_id: str, subject: Subject, verdict: Verdict, time_ms: int, scored: Span
    ) -> Alert:
        """Open or close an alert, and return the event that says so."""
        self.sequence += 1
        window, time = subject.window, iso_time(time_ms)
        fired = None if verdict.firing else self.open.pop(subject)
        span, message = scored_fields(*scored), verdict.message
        part = {RULES[subject.rule].part_field: subject.part} if subject.part else {}
        if window is not None:
            message = of_window(window, part.get("class")) + message
        if fired is not None:
            message += _moved_limit(fired, verdict.evidence)
        if all(span.values()):
            pairs = "The windows' pairs" if window is None else "Its pairs"
            pairs = "Its predictions" if window and not window.has_pairs else pairs
            message += f" {pairs} were scored from {span['scored_from']} to {span['scored_to']}."
        model = None if window is None else window.model
        other = next((it for it in self.open.values() if it["model"] == model), None)
        known = fired or other
        alert: Alert = {
            "schema": SCHEMA,
            "group_id": group_id,
            "sequence": self.sequence,
            "alert": subject.rule,
            "state": "firing" if verdict.firing else "resolved",
            "incident": known["incident"] if known else self.sequence,
            "incident_state": "open" if other else "opened" if verdict.firing else "closed",
            "model": model,
            "segment": {} if window is None else segment_of(window),
            **part,
            "time": time,
            "since": time if fired is None else fired["since"],
            **span,
            "message": message,
            **verdict.evidence,
        }
        if verdict.firing:
            self.open[subject] = alert
        return alert

    def restore(self, subject: Subject, fired: Alert) -> None:
        """Raises `ValueError` for an event that no worker wrote."""
        rule = RULES.get(subject.rule)
        require(rule in rules_of(subject.window) and fired.get("alert") == subject.rule, "a rule")
        require(type(fired.get("since")) is str, "an alert's start")
        require(type(fired.get("threshold", 0.0)) in (int, float), "an alert's limit")
        require(fired.get("side", "labels") in ("predictions", "labels"), "an alert's side")
        require(RULES[subject.rule].can_resolve(fired), "an alert's evidence")
        for number in fired.get("sequence"), fired.get("incident", 0):
            require(type(number) is int and 0 <= number < 2**63, "an alert's number")
        require(fired.get("model") == (subject.window and subject.window.model), "an alert's model")
        self.open[subject] = fired

    def number_incidents(self) -> list[Subject]:
        """Give one to the alerts of an earlier release, and return those."""
        first: dict[str | None, int] = {}
        old = [subject for subject, fired in self.open.items() if "incident" not in fired]
        for fired in sorted((self.open[it] for it in old), key=lambda it: it["sequence"]):
            fired["incident"] = first.setdefault(fired["model"], fired["sequence"])
            fired["incident_state"] = "opened" if fired["incident"] == fired["sequence"] else "open"
        return old


def part_of(event: Mapping[str, Any]) -> dict[str, str]:
    """The fields that tell apart the alerts of one rule on one window. Most have none."""
    return {key: event[key] for key in ("class", "metric") if event.get(key) is not None}


def telling_order(fired: Mapping[str, Any]) -> tuple[Any, ...]:
    """Of one incident's open alerts, the least tells it best.

    That is one with a cause, else a fall of the whole model, else the earliest, as was paged.
    """
    return not fired.get("causes"), fired.get("causes") is None, fired["sequence"]


def leads_of(alerts: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """The alert that tells each incident best."""
    leads: dict[int, Mapping[str, Any]] = {}
    for fired in sorted(alerts, key=telling_order):
        leads.setdefault(fired["incident"], fired)
    return list(leads.values())


def _moved_limit(fired: Alert, evidence: Mapping[str, Any]) -> str:
    """A sentence, if the limit that an alert resolves by is easier than the one that fired it."""
    then, now = fired.get("threshold"), evidence.get("threshold")
    if then is None or now is None or fired.get("side") != evidence.get("side"):
        return ""
    rule = RULES[fired["alert"]]
    if (now - then if rule.is_ceiling else then - now) < _NOTICEABLE:
        return ""
    form = rule.threshold_format
    return f" The limit is now {now:{form}}, and was {then:{form}} when it fired."
