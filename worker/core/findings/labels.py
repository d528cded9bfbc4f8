"""Labels that miss the windows: too late for the join, or too old for a window by time."""

from collections import Counter
from collections.abc import Sequence

from worker.config import Settings
from worker.config.duration import format_duration
from worker.core.findings.delays import Delays
from worker.core.findings.finding import Finding
from worker.core.findings.losses import ENOUGH_LOST, HARMLESS_SHARE, Losses, bounds
from worker.core.findings.times import misplaced_labels
from worker.core.findings.words import percent, roomy, span


def late_labels(
    settings: Settings, delays: Delays, sampled: bool = False, counted: Losses | None = None
) -> Finding | None:
    """Labels that are known to have a prediction, more than `max_delay` away.

    `counted` has the join's own figures, if the sample shows that delay is their cause.
    """
    if misplaced := misplaced_labels(settings, delays):
        return misplaced
    losses = counted or Losses(delays.in_time(), delays.late())
    if not losses.is_harmful():
        return None
    limit = f"join.max_delay ({format_duration(settings.join.max_delay)})"
    sampled = sampled and not counted
    fate = f"are beyond {limit} and are not joined"
    if counted:
        fate = f"found no prediction within {limit}"
    return Finding(
        "late_labels",
        "join.max_delay",
        f"Of {'a sample of ' * sampled}the labels, {percent(losses.share)} {fate}: "
        + losses.by_class(settings, counted=not sampled),
        f"Set join.max_delay = {roomy(delays.longest_ms)} to keep them.",
    )


def overdue_labels(settings: Settings, pairs: Sequence[tuple[int, int]]) -> Finding | None:
    """`pairs` are as `DelaySample.overdue` gives them. The join's clocks may trail the sample's."""
    limit_ms = settings.join.grace + settings.join.max_future
    lost = Counter(label for overdue_ms, label in pairs if overdue_ms > limit_ms)
    losses = Losses(Counter(label for _, label in pairs) - lost, lost)
    if not losses.is_harmful(ENOUGH_LOST):
        return None
    return Finding(
        "overdue_labels",
        "join.grace",
        f"Of a sample of the labels, {percent(losses.share)} are not joined, as they or their "
        "predictions came so far out of time order that the other had expired: "
        + losses.by_class(settings, counted=False),
        f"Set join.grace = {roomy(max(pairs)[0])} to keep them.",
    )


def backfills(settings: Settings, old: int, pairs: int) -> Finding | None:
    if bounds(pairs - old, old)[0] <= HARMLESS_SHARE:
        return None
    window, fates = settings.window, []
    if window.duration:
        fates.append(f"stay out if older than window.duration ({span(window.duration)})")
    if window.half_life:
        fates.append(f"count for less by window.half_life ({span(window.half_life)})")
    setting = "window.duration" if window.duration else "window.half_life"
    return Finding(
        "backfills",
        setting,
        f"{old:,} of {pairs:,} pairs ({percent(old / pairs)}) were backfills, dated well before "
        f"the records around them. They {' and '.join(fates)}.",
        f"If they should count in full, raise {setting}, or point labels.time at when a label "
        "was sent.",
    )
