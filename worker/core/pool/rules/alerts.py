"""The alerts that are open. Each fires once and resolves once, and every event is numbered."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Final, Literal, NamedTuple

from worker.core.findings.words import of_window
from worker.core.pool.reading import Span
from worker.core.windows.names import WindowName, segment_of
from worker.core.windows.update import SCHEMA, iso_time, scored_fields

Alert = dict[str, Any]
Kind = Literal[
    "below", "drop", "sudden_drop", "forecast_drop", "labels_stopped", "match_rate", "dead_letters"
]

_NOTICEABLE: Final = 0.001  # the last digit that a message shows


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

    def announce(
        self, group_id: str, subject: Subject, verdict: Verdict, time_ms: int, scored: Span
    ) -> Alert:
        """Open or close an alert, and return the event that says so."""
        self.sequence += 1
        window, time = subject.window, iso_time(time_ms)
        fired = None if verdict.firing else self.open.pop(subject)
        span, message = scored_fields(*scored), verdict.message
        if window is not None:
            message = of_window(window) + message
        if fired is not None:
            message += _moved_limit(fired, verdict.evidence)
        if all(span.values()):
            pairs = "The windows' pairs" if window is None else "Its pairs"
            pairs = "Its predictions" if subject.kind == "forecast_drop" else pairs
            message += f" {pairs} were scored from {span['scored_from']} to {span['scored_to']}."
        alert: Alert = {
            "schema": SCHEMA,
            "group_id": group_id,
            "sequence": self.sequence,
            "alert": subject.kind,
            "state": "firing" if verdict.firing else "resolved",
            "model": None if window is None else window.model,
            "segment": {} if window is None else segment_of(window),
            "time": time,
            "since": time if fired is None else fired["since"],
            **span,
            "message": message,
            **verdict.evidence,
        }
        if verdict.firing:
            self.open[subject] = alert
        return alert


def _moved_limit(fired: Alert, evidence: Mapping[str, Any]) -> str:
    """A sentence, if the limit that an alert resolves by is easier than the one that fired it."""
    then, now = fired.get("threshold"), evidence.get("threshold")
    if then is None or now is None or fired.get("side") != evidence.get("side"):
        return ""
    eased = now - then if "dead_letters" in evidence else then - now
    if eased < _NOTICEABLE:
        return ""
    form = ".1%" if "side" in evidence else ".3f"
    return f" The limit is now {now:{form}}, and was {then:{form}} when it fired."


def without_evidence(cause: str, reason: str) -> Verdict:
    """The end of an alert whose rule can no longer judge it."""
    return Verdict(False, f"{cause} That is no sign of a recovery.", {"reason": reason})


RETIRED = without_evidence("The window has retired.", "retired")
IDLE = without_evidence("Nothing new enters the window, while others get pairs.", "idle")
DISABLED = without_evidence("The config has turned this alert off.", "disabled")
