"""The alert of a comparison, whose verdict is that the challenger is worse."""

from dataclasses import dataclass
from typing import Final

from worker.core.pool.comparison.verdict import evidence_text, fields_of
from worker.core.pool.reading import Reading
from worker.core.pool.rules.rule import Case, Verdict, WindowRule

_RESTARTED: Final = Verdict.without_evidence(
    "The evidence has started again, as when shadow traffic becomes a split.", "restarted"
)


@dataclass
class WorseRule(WindowRule):
    """The challenger ranks surely worse than its champion, by more than the margin."""

    name = "worse"
    watches = "comparison"
    measure = "difference"

    @classmethod
    def is_on(cls, case: Case) -> bool:
        return case.limits.enabled

    def judge(self, reading: Reading, case: Case) -> Verdict | None:
        if reading.standing is None:
            return None
        fields = fields_of(reading.name, reading.standing)
        is_worse, fields["threshold"] = fields["verdict"] == "worse", 0 - fields["margin"]
        if is_worse == bool(case.fired):
            return None
        if case.fired and (
            fields["design"] != case.fired.get("design") or not reading.standing.interval
        ):
            return _RESTARTED
        text = "The challenger is worse." if is_worse else "The challenger is worse no longer."
        return Verdict(is_worse, f"{text} {evidence_text(fields)}", fields)
