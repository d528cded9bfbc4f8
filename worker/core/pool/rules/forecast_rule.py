"""`alerts.forecast_drop`: the forecast is under what the labelled window's own scores would give.

Both come from one fit, so its noise and its optimism cancel while the scores stay as they were.
"""

from worker.config.alerts import Limits
from worker.core.pool.pace import forecast_gap
from worker.core.pool.reading import Reading
from worker.core.pool.rules.alerts import Alert, Verdict
from worker.core.pool.rules.auc_rules import LIKELY, against_reference, critical_value


def judge_forecast(reading: Reading, limits: Limits, fired: Alert | None) -> Verdict | None:
    """An open alert keeps its reference, since the labelled window follows the fall in time."""
    assert reading.forecast is not None
    auc, reference, error, shift, recent_error = reading.forecast
    limit, predictions = limits.forecast_drop, reading.negatives
    if auc is None or reference is None or limit is None:
        return None
    reference = min(fired["reference"] if fired else reference, limits.reference or 1)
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
    beyond_doubt = critical_value(forecast_gap(predictions, is_falling=True), predictions) * error
    if reference - auc <= max(beyond_doubt, limit + LIKELY * error + (recent_error or 0)):
        return None
    record = "not yet known" if recent_error is None else f"{recent_error:.3f}"
    return Verdict(
        True,
        f"{text} It is an estimate from their scores, not a measurement, and its recent error is "
        f"{record}.",
        evidence,
    )
