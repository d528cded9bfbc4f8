"""The `labels_stopped` alert: predictions go on, and no partition gets a label."""

from dataclasses import dataclass

from worker.config.duration import format_duration, format_roughly
from worker.core.pool.checks import Count, Time
from worker.core.pool.pace import label_silence_ms
from worker.core.pool.rules.rule import Alert, Case, Heartbeat, StreamRule, Verdict
from worker.core.windows.update import iso_time


@dataclass
class LabelsStoppedRule(StreamRule):
    """No label has arrived for too long. Its own time does not count: an upload may be days old."""

    name = "labels_stopped"

    silent_ms: Count = 0
    newest_label_ms: Time | None = None

    @classmethod
    def is_on(cls, case: Case) -> bool:
        return True

    @classmethod
    def value_and_limit(cls, fired: Alert) -> tuple[float, float]:
        return fired["silent_ms"] / 1000, fired["limit_ms"] / 1000

    def hear(self, beat: Heartbeat, case: Case) -> None:
        report, previous, label_ms = beat.report, beat.previous, beat.report.newest_label_ms
        if label_ms is not None and (
            previous is None
            or label_ms != previous.newest_label_ms
            or report.join["joined"] > previous.join["joined"]
        ):
            self.silent_ms = 0
            self.newest_label_ms = max(label_ms, self.newest_label_ms or label_ms)
        elif report.time_ms > report.whole_from_ms:
            # In a long step predictions paused too, so labels get time to follow them back.
            self.silent_ms += min(beat.passed_ms, label_silence_ms(case.settings) // 2)

    def judge(self, beat: Heartbeat, case: Case) -> Verdict | None:
        limit_ms, firing = label_silence_ms(case.settings), bool(case.fired)
        if self.newest_label_ms is None:  # the very first may take as long as any label may
            limit_ms = max(limit_ms, case.settings.join.max_delay)
        if (self.silent_ms > limit_ms) == firing:
            return None
        newest = None if self.newest_label_ms is None else iso_time(self.newest_label_ms)
        evidence = {"newest_label": newest, "silent_ms": self.silent_ms, "limit_ms": limit_ms}
        silence = f"Predictions have gone on for {format_roughly(self.silent_ms)} with no label"
        limit = format_duration(limit_ms)
        if not firing:
            message = f"{silence} (the limit is {limit}), so the AUC is out of date."
        elif self.silent_ms:
            message = f"{silence}, but the limit is now {limit}."
        else:
            message = f"Labels are no longer overdue: the newest is of {newest}."
        return Verdict(not firing, message, evidence)
