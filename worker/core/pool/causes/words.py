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
    """Add them to a whole model's firing. They are None if nothing could be compared."""
    if not (verdict.firing and reading.name.is_model):
        return verdict
    if causes is None and reading.class_name and "reference" in verdict.evidence:
        classes = sum(it.auc is not None for it in reading.classes.values())
        change = (verdict.evidence["auc"] - verdict.evidence["reference"]) / max(1, classes)
        causes = [Cause(reading.class_name, change, "ranking", False)]
    listed = [{**_subject(it), "kind": it.kind, "auc_change": it.auc_change} for it in causes or ()]
    message = verdict.message
    if causes is not None:
        message += f" {_sentence(causes, has_classes=bool(reading.classes))}"
    return Verdict(True, message, {**verdict.evidence, "causes": listed})


def _subject(cause: Cause) -> dict[str, object]:
    it = cause.subject
    return {"class": it} if isinstance(it, str) else {"segment": dict([it])}


def _sentence(causes: Sequence[Cause], *, has_classes: bool) -> str:
    comes = "of the mean AUC's fall comes " if has_classes else "of the fall comes "
    parts = [
        f"{-it.auc_change:.3f} {comes * (it is causes[0])}from {_named(it)}, "
        f"{_HOW[it.kind][it.has_risen]}"
        for it in causes[:_MOST_NAMED]
    ]
    if parts:
        return f"About {', and '.join(parts)}."
    return "No class or segment stands out." if has_classes else "No segment stands out."


def _named(cause: Cause) -> str:
    it = cause.subject
    return f"class {it!r}" if isinstance(it, str) else f"{it[0]} = {it[1]!r}"
