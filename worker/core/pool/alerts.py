"""The alerts that are open. Each fires once and resolves once, and every event is numbered."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from worker.core.pool.reading import Span
from worker.core.windows.update import SCHEMA, WindowName, iso_time, scored_fields, segment_of

Alert = dict[str, Any]
Kind = Literal[
    "below", "drop", "sudden_drop", "forecast_drop", "labels_stopped", "match_rate", "dead_letters"
]


class Subject(NamedTuple):
    """What an alert is about. The rules that watch the whole stream have no window."""

    kind: Kind
    window: WindowName | None = None


class Verdict(NamedTuple):
    """A rule's finding that its alert should change state."""

    firing: bool
    message: str
    evidence: Mapping[str, Any]


@dataclass(slots=True)
class Alerts:
    sequence: int = 0
    open: dict[Subject, Alert] = field(default_factory=dict)

    def announce(self, subject: Subject, verdict: Verdict, time_ms: int, scored: Span) -> Alert:
        """Open or close an alert, and return the event that says so."""
        self.sequence += 1
        window, time = subject.window, iso_time(time_ms)
        span, message = scored_fields(*scored), verdict.message
        if all(span.values()):
            pairs = "The windows' pairs" if window is None else "Its pairs"
            pairs = "Its predictions" if subject.kind == "forecast_drop" else pairs
            message += f" {pairs} were scored from {span['scored_from']} to {span['scored_to']}."
        alert: Alert = {
            "schema": SCHEMA,
            "sequence": self.sequence,
            "alert": subject.kind,
            "state": "firing" if verdict.firing else "resolved",
            "model": None if window is None else window.model,
            "segment": {} if window is None else segment_of(window),
            "time": time,
            "since": time if verdict.firing else self.open.pop(subject)["since"],
            **span,
            "message": message,
            **verdict.evidence,
        }
        if verdict.firing:
            self.open[subject] = alert
        return alert


RETIRED = Verdict(False, "The window has retired.", {"reason": "retired"})
IDLE = Verdict(False, "The window gets no more pairs, while others do.", {"reason": "idle"})
DISABLED = Verdict(False, "The rule has been turned off.", {"reason": "disabled"})
