"""The alerts that are open. Each fires once and resolves once, and every event is numbered."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from worker.core.windows.update import SCHEMA, WindowName, iso_time, segment_of

Alert = dict[str, Any]
Kind = Literal["below", "drop", "labels_stopped", "match_rate"]


class Subject(NamedTuple):
    """What an alert is about. The rules on labels watch the whole stream, and have no window."""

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

    def announce(self, subject: Subject, verdict: Verdict, time_ms: int) -> Alert:
        """Open or close an alert, and return the event that says so."""
        self.sequence += 1
        window, time = subject.window, iso_time(time_ms)
        alert: Alert = {
            "schema": SCHEMA,
            "sequence": self.sequence,
            "alert": subject.kind,
            "state": "firing" if verdict.firing else "resolved",
            "model": None if window is None else window.model,
            "segment": {} if window is None else segment_of(window),
            "time": time,
            "since": time if verdict.firing else self.open.pop(subject)["since"],
            "message": verdict.message,
            **verdict.evidence,
        }
        if verdict.firing:
            self.open[subject] = alert
        return alert


RETIRED = Verdict(False, "The window has retired.", {"reason": "retired"})
DISABLED = Verdict(False, "The rule has been turned off.", {"reason": "disabled"})
