"""The `labels_stopped` alert: predictions go on, and no partition gets a label."""

from dataclasses import dataclass

from worker.config import Settings
from worker.config.duration import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, format_duration
from worker.core.pool.alerts import Verdict
from worker.core.pool.pace import label_silence_ms
from worker.core.share import Share
from worker.core.update import iso_time


@dataclass(slots=True)
class Silence:
    heard_ms: int | None = None  # the stream time of the last label, or else of the first share
    newest_label_ms: int | None = None

    def hear(self, share: Share, previous: Share | None) -> None:
        """Take note of a share, given the same partition's last one."""
        if self.heard_ms is None:
            self.heard_ms = share.time_ms
        label_ms = share.newest_label_ms
        if label_ms is None:
            return
        self.newest_label_ms = max(label_ms, self.newest_label_ms or label_ms)
        self.heard_ms = max(self.heard_ms, label_ms)
        # An upload's labels may be dated days back. They still came after the previous share.
        if previous is not None and (
            label_ms != previous.newest_label_ms or share.join["joined"] > previous.join["joined"]
        ):
            self.heard_ms = max(self.heard_ms, previous.time_ms)

    def judge(self, now_ms: int, settings: Settings, firing: bool) -> Verdict | None:
        silent_ms = 0 if self.heard_ms is None else now_ms - self.heard_ms
        limit_ms = label_silence_ms(settings)
        if self.newest_label_ms is None:  # the very first may take as long as any label may
            limit_ms = max(limit_ms, settings.join.max_delay)
        if (silent_ms > limit_ms) == firing:
            return None
        newest = None if self.newest_label_ms is None else iso_time(self.newest_label_ms)
        evidence = {"newest_label": newest, "silent_ms": silent_ms, "limit_ms": limit_ms}
        if firing:
            return Verdict(False, "Labels are arriving again.", evidence)
        message = (
            f"No label has arrived for {_roughly(silent_ms)} (the limit is "
            f"{format_duration(limit_ms)}) while predictions went on, so the AUC is out of date."
        )
        return Verdict(True, message, evidence)


def _roughly(duration_ms: int) -> str:
    """Only the two largest units, such as "2d6h"."""
    for unit_ms, next_ms in ((DAY_MS, HOUR_MS), (HOUR_MS, MINUTE_MS), (MINUTE_MS, SECOND_MS)):
        if duration_ms >= unit_ms:
            return format_duration(duration_ms - duration_ms % next_ms)
    return format_duration(duration_ms)
