"""A rule on the whole stream, which only the tests add."""

from dataclasses import dataclass

from worker.core.pool.reading import Count
from worker.core.pool.rules.rule import StreamRule, Verdict


@dataclass
class AddedRule(StreamRule):
    """Pairs have joined by three reports."""

    name = "busy"
    measure = "joined"

    looks: Count = 0

    @classmethod
    def is_on(cls, case):
        return case.settings.alerts.busy is not None

    def judge(self, beat, case):
        joined = beat.counts["joined"]
        self.looks += joined > beat.counts_before.get("joined", 0)
        if case.fired or self.looks < 3:
            return None
        evidence = {"joined": joined, "threshold": case.settings.alerts.busy}
        return Verdict(True, f"{joined} pairs have joined.", evidence)
