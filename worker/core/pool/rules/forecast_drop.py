"""`alerts.forecast_drop`: the forecast is under what the labelled window's own scores would give.

Both come from one fit, so its noise and its optimism cancel while the scores stay as they were.
"""

from dataclasses import dataclass

from worker.core.pool.pace import forecast_gap
from worker.core.pool.reading import Forecast, Reading
from worker.core.pool.rules.auc import LIKELY, against_reference, critical_value
from worker.core.pool.rules.rule import Alert, Case, Verdict, WindowRule


@dataclass
class ForecastDropRule(WindowRule):
    """The latest scores promise a lower AUC, before their labels come."""

    name = "forecast_drop"
    watches = "forecast"
    measure = "forecast"

    @classmethod
    def can_resolve(cls, fired: Alert) -> bool:
        return type(fired.get("reference")) is float

    def judge(self, reading: Reading, case: Case) -> Verdict | None:
        """An open alert keeps its reference, since the labelled window follows the fall in time."""
        auc, reference, error, shift, recent_error = reading.forecast or Forecast()
        limit, predictions, fired = case.limits.forecast_drop, reading.negatives, case.fired
        if auc is None or reference is None or limit is None:
            return None
        reference = min(fired["reference"] if fired else reference, case.limits.reference or 1)
        evidence = {
            "forecast": auc,
            "reference": reference,
            "threshold": reference - limit,
            "standard_error": error,
            "score_shift": shift,
            "recent_error": recent_error,
            "predictions_seen": reading.pairs_seen,
        }
        text = (
            f"The forecast AUC of the latest {predictions:,} predictions is {auc:.3f}, "
            f"{against_reference(auc, reference, limit)}."
        )
        if fired:
            return Verdict(False, text, evidence) if auc >= reference - limit / 2 else None
        if error is None:
            return None
        critical = critical_value(forecast_gap(predictions, is_falling=True), predictions)
        if reference - auc <= max(critical * error, limit + LIKELY * error + (recent_error or 0)):
            return None
        record = "not yet known" if recent_error is None else f"{recent_error:.3f}"
        text += " It is an estimate from their scores, not a measurement, and its recent error is"
        return Verdict(True, f"{text} {record}.", evidence)
