"""Labels that miss the windows: too late for the join, or too old for a window by time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Final

from worker.config import Settings
from worker.config.duration import format_duration
from worker.core.findings.delays import Delays
from worker.core.findings.finding import Finding
from worker.core.findings.words import percent, roomy, span

_HARMLESS_SHARE: Final = 0.01
_DEVIATIONS: Final = 3
_CLASSES: Final = ("negatives", "positives")


def add_up(parts: Iterable[Delays]) -> Delays:
    in_time, late, longest_ms = [0.0, 0.0], [0.0, 0.0], 0
    for part in parts:
        for positive in range(2):
            in_time[positive] += part.in_time[positive]
            late[positive] += part.late[positive]
        longest_ms = max(longest_ms, part.longest_ms)
    return Delays(in_time, late, longest_ms)


def late_labels(settings: Settings, delays: Delays, sampled: bool = False) -> Finding | None:
    """Labels that are known to have a prediction, more than `max_delay` away."""
    kept, lost = delays.in_time, delays.late
    if not _is_harmful(kept, lost):
        return None
    return Finding(
        "late_labels",
        "join.max_delay",
        f"Of {'a sample of ' if sampled else ''}the labels, {_share(kept, lost)} "
        f"are beyond {_limit(settings)} and are not joined: "
        + _by_class(settings, kept, lost, counted=not sampled),
        _advice(delays),
    )


def lost_labels(settings: Settings, coverage: Mapping[str, int], delays: Delays) -> Finding | None:
    """Labels that expired unjoined. The counters miss no rare class, as a sample may.

    It is normal for some events never to be scored. So either one class must have lost more than
    the other, or some labels must be known to be late.
    """
    kept = [coverage[f"joined_{name}"] for name in _CLASSES]
    lost = [coverage[f"lost_{name}"] for name in _CLASSES]
    if not _is_harmful(kept, lost):
        return None
    if not (_is_lopsided(kept, lost) or _is_harmful(delays.in_time, delays.late)):
        return None
    return Finding(
        "late_labels",
        "join.max_delay",
        f"Of the labels, {_share(kept, lost)} found no prediction "
        f"within {_limit(settings)}: {_by_class(settings, kept, lost)}",
        _advice(delays),
    )


def backfills(settings: Settings, old: int, pairs: int) -> Finding | None:
    if _bounds(pairs - old, old)[0] <= _HARMLESS_SHARE:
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


def _limit(settings: Settings) -> str:
    return f"join.max_delay ({format_duration(settings.join.max_delay)})"


def _share(kept: Sequence[float], lost: Sequence[float]) -> str:
    return percent(sum(lost) / (sum(kept) + sum(lost)))


def _advice(delays: Delays) -> str:
    if any(delays.late):
        return f"Set join.max_delay = {roomy(delays.longest_ms)} to keep them."
    return "Raise join.max_delay, unless these are labels of events that were never scored."


def _by_class(
    settings: Settings, kept: Sequence[float], lost: Sequence[float], counted: bool = True
) -> str:
    if settings.predictions.classes:  # all count as positives
        return f"{sum(lost):,.0f} of {sum(kept) + sum(lost):,.0f}."
    shares = [
        f"{percent(lost[index] / total)} of the {_CLASSES[index]}"
        + (f" ({lost[index]:,.0f} of {total:,.0f})" if counted else "")
        for index in (1, 0)
        if (total := kept[index] + lost[index])
    ]
    text = f"{' and '.join(shares)}."
    if lost[1] and settings.join.on_timeout == "negative":
        return f"{text} Their predictions count as negatives."
    if _is_lopsided(kept, lost):
        return f"{text} One class loses more than the other, so the AUC is biased."
    return text


def _is_harmful(kept: Sequence[float], lost: Sequence[float]) -> bool:
    parts = [*zip(kept, lost, strict=True), (sum(kept), sum(lost))]
    return any(_bounds(*part)[0] > _HARMLESS_SHARE for part in parts)


def _is_lopsided(kept: Sequence[float], lost: Sequence[float]) -> bool:
    """The intervals must not overlap, which is a stricter test than either's own width."""
    first, second = sorted(_bounds(*part, 2.5) for part in zip(kept, lost, strict=True))
    return second[0] > first[1] + _HARMLESS_SHARE


def _bounds(kept: float, lost: float, deviations: float = _DEVIATIONS) -> tuple[float, float]:
    """Wilson's interval for the share that is lost."""
    total, square = kept + lost, deviations**2
    if total <= 0:
        return 0, 1
    middle = (lost + square / 2) / (total + square)
    reach = deviations * (lost * max(kept, 0) / total + square / 4) ** 0.5 / (total + square)
    return middle - reach, middle + reach
