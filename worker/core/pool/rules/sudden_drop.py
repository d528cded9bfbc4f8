"""`alerts.sudden_drop`. It needs every pair, so a shard finds the falls, with `sudden.py`."""

from dataclasses import dataclass

from worker.core.pool.causes.words import explained
from worker.core.pool.reading import Reading
from worker.core.pool.rules.auc import against_reference
from worker.core.pool.rules.rule import Case, Verdict, WindowRule
from worker.core.windows.update import iso_time


@dataclass
class SuddenDropRule(WindowRule):
    """The very latest pairs rank much worse than those before them."""

    name = "sudden_drop"
    measure = "auc"

    @classmethod
    def is_due(cls, reading: Reading) -> bool:
        return reading.fall is not None

    def judge(self, reading: Reading, case: Case) -> Verdict | None:
        fall, limit = reading.fall, case.limits.sudden_drop
        if fall is None or limit is None or fall.is_firing == bool(case.fired):
            return None
        is_firing, auc, level, pairs, began_ms = fall
        is_repeat = is_firing and reading.is_look
        if is_repeat and reading.class_name and reading.positives < case.limits.min_per_class:
            return None  # or a rare class would page each time that it is back in the window
        if not level:
            cause = "The config no longer sets a reference level, so one will be learnt from here."
            return Verdict.without_evidence(cause, "disabled")
        evidence = {"auc": auc, "pairs": pairs, "reference": level, "threshold": level - limit}
        if not is_firing:
            message = (
                f"The latest pairs no longer show a clear fall of over {limit:g} from the "
                f"reference level of {level:.3f}. The AUC of the last {pairs:,} is {auc:.3f}."
            )
            return Verdict(False, message, evidence)
        finding = against_reference(auc, level, limit)
        message = f"The AUC of the latest {pairs:,} pairs is {auc:.3f}, {finding}."
        began = iso_time(began_ms) if began_ms else None  # files may have no times
        if began:
            message += f" The fall began at about {began}."
        verdict = Verdict(True, message, {"began": began, **evidence})
        return explained(verdict, reading, reading.causes_of_falls)
