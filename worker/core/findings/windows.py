"""Windows that cover something other than their user thinks."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Final

from worker.config import Settings
from worker.config.duration import DAY_MS, format_duration
from worker.core.findings.finding import Finding
from worker.core.findings.words import count, of_model, percent, span
from worker.core.windows.names import WindowName

ENOUGH_FOR_A_RATE: Final = 1000  # pairs, over at least a day

_MONTHS_MS: Final = 60 * DAY_MS
_SKEW: Final = 3
_DEVIATIONS: Final = 2.5  # of a count's square root, whose standard deviation is 0.5
_MAX_NAMED: Final = 3


def long_window(
    settings: Settings, model: str, pairs: float, span_ms: float, partitions: int, forecast: bool
) -> Finding | None:
    """A model has had `pairs` in `span_ms`, over this many partitions.

    With `forecast`, a window that is not yet full is judged by what it will span when it is.
    """
    window = settings.window
    if window.duration or window.half_life or not pairs:
        return None
    setting, size = "window.pooled_size", window.pooled_size or 0
    if not size:
        setting, size = "window.size", window.size or 0
    full_ms = span_ms * size * (1 if window.pooled_size else partitions) / pairs
    # Labels that take months make any window's predictions that far apart.
    limit_ms = max(_MONTHS_MS, 0 if settings.join.settles else 2 * settings.join.max_delay)
    if min(span_ms, full_ms) > limit_ms:
        extent = f"spans {span(min(span_ms, full_ms))}"
    elif forecast and full_ms > limit_ms and span_ms >= DAY_MS:
        extent = f"will span about {full_ms / DAY_MS:,.0f} days"
    else:
        return None
    each = " in each partition" if partitions > 1 and not window.pooled_size else ""
    return Finding(
        "long_window",
        setting,
        f"{of_model(model)}At {float(f'{pairs * DAY_MS / span_ms:.3g}'):,g} pairs a day, a window "
        f"of {count(size, 'pair')}{each} {extent}, so the AUC is slow to show a change.",
        f'Lower {setting}, or set window.duration, such as "30d".',
    )


def retired_windows(settings: Settings, names: Collection[WindowName]) -> Finding | None:
    if not names:
        return None
    named = [
        f"model {name.model!r}"
        + (" with {!r} = {!r}".format(*name.segment) if name.segment else "")
        for name in list(names)[:_MAX_NAMED]
    ]
    rest = f" and {len(names) - _MAX_NAMED:,} more" if len(names) > _MAX_NAMED else ""
    return Finding(
        "retired_window",
        "window.retire_after",
        f"No pair came for over window.retire_after ({format_duration(settings.retire_after_ms)}), "
        f"which retires a window and drops its pairs: {', '.join(named)}{rest}.",
        "If the model is still in use, set window.retire_after above its longest quiet spell.",
    )


def lookalike_segments(segments: Iterable[tuple[str, str]]) -> Iterator[Finding]:
    """One finding for each segment that has values which differ only in case or spaces."""
    spellings: dict[tuple[str, str], set[str]] = {}
    for name, value in set(segments):
        spellings.setdefault((name, "".join(value.casefold().split())), set()).add(value)
    groups: dict[str, list[str]] = {}
    for (name, _), values in sorted(spellings.items()):
        if len(values) > 1:
            groups.setdefault(name, []).append(" and ".join(map(repr, sorted(values)[:_MAX_NAMED])))
    for name, examples in groups.items():
        setting = f"predictions.segments.{name}"
        yield Finding(
            "lookalike_segments",
            setting,
            f"Values of the segment {name!r} differ only in case or spaces, and each has its own "
            f"window: {'; '.join(examples[:_MAX_NAMED])}.",
            f"Have the producers write them alike, or point {setting} at a field where they do.",
        )


def skewed_partitions(settings: Settings, predictions: Mapping[int, int]) -> Finding | None:
    """`predictions` has a count for each input partition that is known."""
    if settings.join.repartition or len(predictions) < 2:
        return None
    ranked = sorted(predictions, key=predictions.__getitem__)
    least, most = predictions[ranked[0]], predictions[ranked[-1]]
    if most**0.5 - _DEVIATIONS <= _SKEW**0.5 * (least**0.5 + _DEVIATIONS):
        return None
    total = sum(predictions.values())
    harm, setting = "One worker does most of the work.", "join.repartition"
    advice = "Key both topics by ID, or set join.repartition = true, with another kafka.group_id."
    if settings.window.size and not settings.window.pooled_size:
        harm = (
            "Each keeps window.size pairs, so the pooled AUC gives too much weight to the quiet "
            "ones' older pairs."
        )
        setting, advice = "window.pooled_size", f"Set window.pooled_size to cure that. {advice}"
    return Finding(
        "skewed_partitions",
        setting,
        f"Traffic is skewed: of {count(total, 'prediction')} in {len(predictions)} partitions, "
        f"partition {ranked[-1]} has {percent(most / total)} and partition {ranked[0]} has "
        f"{percent(least / total)}. {harm}",
        advice,
    )
