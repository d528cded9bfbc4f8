"""Labels whose times are misread: years from their predictions, or hours before them."""

from collections.abc import Iterable
from typing import Final

from worker.config import Settings
from worker.config.duration import HOUR_MS
from worker.core.findings.delays import Delays
from worker.core.findings.finding import Finding
from worker.core.findings.words import percent, span

_ENOUGH: Final = 5
_NEARLY_ALL: Final = 0.95
_MOST_HOURS: Final = 14  # that a zone is from UTC


def misplaced_labels(settings: Settings, delays: Delays) -> Finding | None:
    """Labels whose distance from their predictions is no delay, so `max_delay` is not at fault."""
    late = delays.late().total()
    near = delays.in_time().total() + late
    if 100 * delays.distant > near:
        side = "predictions" if settings.predictions.time and not settings.labels.time else "labels"
        return Finding(
            "distant_labels",
            f"{side}.time_format",
            f"{percent(delays.distant / (near + delays.distant))} of the labels are years from "
            "their predictions and are not joined, so one side's times are misread.",
            "See that predictions.time and labels.time name the right fields, and that "
            "predictions.time_format and labels.time_format fit them.",
        )
    hours = -(delays.earliest_ms // HOUR_MS)
    timed = [side for side in ("labels", "predictions") if getattr(settings, side).time]
    if near < _ENOUGH or delays.early < _NEARLY_ALL * near or hours > _MOST_HOURS or not timed:
        return None
    if getattr(settings, timed[0]).time_zone and not late:
        return None
    offsets = {"labels": f"-{hours:02}:00", "predictions": f"+{hours:02}:00"}
    remedies = [
        f'if those of the {side} are local, set {side}.time_zone = "{offsets[side]}"'
        for side in timed
        if not getattr(settings, side).time_zone
    ]
    advice = f"See that {timed[0]}.time_zone is right, and the producers' clocks."
    if remedies:
        advice = (
            f"A time with no offset is read as UTC, so {'; '.join(remedies)}. That offset is a "
            'guess, and a name such as "America/New_York" also follows summer time.'
        )
    return Finding(
        "early_labels",
        f"{timed[0]}.time_zone",
        f"{percent(delays.early / near)} of the labels are dated well before their predictions, "
        f"by up to {span(-delays.earliest_ms)}, as when one side's times are in another zone."
        + f" {percent(late / near)} are too far off to be joined."
        * bool(late),
        advice,
    )


def without_echoes(found: Iterable[Finding | None]) -> list[Finding]:
    """Where a side's times are known to be misread, their distance from the other's is no news."""
    findings = [it for it in found if it]
    is_explained = any(it.kind == "misread_times" for it in findings)
    return [it for it in findings if not (is_explained and it.kind == "distant_labels")]
