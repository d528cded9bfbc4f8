"""The `labels_stopped` alert: predictions go on, and no partition gets a label."""

from dataclasses import dataclass

from worker.config import Settings
from worker.config.duration import format_duration, format_roughly
from worker.core.pool.pace import label_silence_ms
from worker.core.pool.records import Report
from worker.core.pool.rules.alerts import Verdict
from worker.core.windows.update import iso_time


@dataclass(slots=True)
class Silence:
    """It runs from when a label arrives, not from its time: an upload may be dated days back."""

    silent_ms: int = 0
    newest_label_ms: int | None = None

    def hear(self, record: Report, previous: Report | None, passed_ms: int, limit_ms: int) -> None:
        """Note a record, given its partition's last one and the stream time since any record."""
        label_ms = record.newest_label_ms
        if label_ms is not None and (
            previous is None
            or label_ms != previous.newest_label_ms
            or record.join["joined"] > previous.join["joined"]
        ):
            self.silent_ms = 0
            self.newest_label_ms = max(label_ms, self.newest_label_ms or label_ms)
        else:
            # In a long step predictions paused too, so labels get time to follow them back.
            self.silent_ms += min(passed_ms, limit_ms // 2)

    def judge(self, settings: Settings, firing: bool) -> Verdict | None:
        limit_ms = label_silence_ms(settings)
        if self.newest_label_ms is None:  # the very first may take as long as any label may
            limit_ms = max(limit_ms, settings.join.max_delay)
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
