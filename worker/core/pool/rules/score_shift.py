"""`alerts.score_shift`. It needs every prediction, so a shard finds the shifts, with `shift.py`."""

from dataclasses import dataclass
from typing import Any

from worker.core.findings.words import percent
from worker.core.pool.reading import Reading
from worker.core.pool.rules.rule import Case, Verdict, WindowRule


@dataclass
class ScoreShiftRule(WindowRule):
    """The latest scores are spread otherwise than the earlier ones. It needs no label."""

    name = "score_shift"
    watches = "scores"
    measure = "score_shift"
    is_ceiling = True

    def judge(self, reading: Reading, case: Case) -> Verdict | None:
        shift, limit = reading.shift, case.limits.score_shift
        if shift is None or shift.is_firing == bool(case.fired):
            return None
        evidence: dict[str, Any] = {
            "score_shift": shift.distance,
            "threshold": limit,
            "predictions": shift.predictions,
            "earlier_predictions": shift.earlier_predictions,
        }
        how = f"have moved {'up' if shift.is_upward else 'down'}" if shift.is_firing else "are back"
        message = (
            f"The scores {how}: the latest {shift.predictions:,} are at a Kolmogorov-Smirnov "
            f"distance of {shift.distance:.2f} from the {shift.earlier_predictions:,} before them, "
            f"and the limit is {limit:g}."
        )
        if shift.acted_on:
            evidence["acted_on_before"], evidence["acted_on"] = before, now = shift.acted_on
            message += f" The share that is acted on was {percent(before)}, and is {percent(now)}."
        return Verdict(shift.is_firing, message, evidence)
