"""Causes as an alert gives them."""

from collections.abc import Sequence
from typing import Final

from worker.core.pool.reading import Cause, Reading
from worker.core.pool.rules.rule import Verdict

_MOST_NAMED: Final = 3
_HOW: Final = {  # by kind, and then by `has_risen`
    "ranking": ("whose ranking got worse",) * 2,
    "scores": tuple(f"whose scores moved {it} against the others'" for it in ("down", "up")),
    "mix": tuple(f"whose share of the traffic {it}" for it in ("shrank", "grew")),
}


def explained(verdict: Verdict, reading: Reading, causes: Sequence[Cause] | None) -> Verdict:
    """Add them to a whole model's firing. They are None if no segments could be compared."""
    if not (verdict.firing and reading.name.is_model):
        return verdict
    listed = [
        {"segment": dict([it.segment]), "kind": it.kind, "auc_change": it.auc_change}
        for it in causes or ()
    ]
    message = verdict.message if causes is None else f"{verdict.message} {_sentence(causes)}"
    return Verdict(True, message, {**verdict.evidence, "causes": listed})


def _sentence(causes: Sequence[Cause]) -> str:
    parts = [
        f"{-it.auc_change:.3f} {'of the fall comes ' * (it is causes[0])}from "
        f"{it.segment[0]} = {it.segment[1]!r}, {_HOW[it.kind][it.has_risen]}"
        for it in causes[:_MOST_NAMED]
    ]
    return f"About {', and '.join(parts)}." if parts else "No segment stands out."
