"""A rule on a window, which only the tests add."""

from dataclasses import dataclass

from worker.core.pool.reading import Count
from worker.core.pool.rules.rule import Verdict, WindowRule


@dataclass
class AddedRule(WindowRule):
    """Positives are too many of a window's pairs, at the third look in a row."""

    name = "one_sided"
    measure = "positives"
    is_ceiling = True

    looks: Count = 0

    def judge(self, reading, case):
        limit = case.limits.one_sided * (reading.positives + reading.negatives)
        self.looks = self.looks + 1 if reading.positives > limit else 0
        if (self.looks >= 3) == bool(case.fired):
            return None
        evidence = {"positives": reading.positives, "threshold": limit}
        return Verdict(not case.fired, f"It has {reading.positives} positives.", evidence)
