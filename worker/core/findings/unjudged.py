"""Windows with too few pairs of a class for `alerts.below` and `alerts.drop` to judge them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import log
from typing import Any, Final, NamedTuple

from worker.config import Settings
from worker.config.alerts import LEAST_PER_CLASS
from worker.config.duration import DAY_MS, MAX_DURATION_MS, SECOND_MS
from worker.config.settings import WindowSettings
from worker.core.findings.finding import Finding
from worker.core.findings.words import roomy, round_size, span
from worker.core.pool.pace import max_age_ms
from worker.core.windows.names import WindowName, name_of
from worker.core.windows.update import epoch_ms

# A decaying window's effective pairs are as many as come in this many half-lives.
EFFECTIVE_HALF_LIVES: Final = 2 / log(2)

_MARGIN: Final = 2  # so that a class's count, which varies, stays over what is needed
_SLOW_MS: Final = 7 * DAY_MS
_MAX_NAMED: Final = 3


class Contents(NamedTuple):
    """What a pooled window holds."""

    name: WindowName
    positives: float
    negatives: float
    span_ms: float  # in which those came
    has_lost_pairs: bool  # whether any has left it
    partitions: int
    rarer: int = 0  # the effective pairs of its rarer class, if those are too few
    needed: int = 0  # likewise

    @property
    def pairs(self) -> float:
        return self.positives + self.negatives

    @property
    def growth(self) -> float:
        """How many times as long it would have to be."""
        return self.needed / max(1, self.rarer)


def contents_of(update: Mapping[str, Any]) -> Contents:
    """From a pooled update."""
    ends = [update["scored_from"], update["scored_to"]]
    first, last = map(epoch_ms, ends) if all(ends) else (0, 0)
    unjudged = update.get("unjudged") or {"pairs": 0, "needed": 0}
    return Contents(
        name_of(update),
        update["positives"],
        update["negatives"],
        max(0, last - first),
        update["pairs_seen"] > update["positives"] + update["negatives"],
        update["partition_count"],
        unjudged["pairs"],
        unjudged["needed"],
    )


def is_lasting(settings: Settings, window: Contents) -> bool:
    """Whether it holds all that it ever will, or has been filling for long."""
    filling_ms = min(_SLOW_MS, EFFECTIVE_HALF_LIVES * (settings.window.half_life or _SLOW_MS))
    return window.has_lost_pairs or window.span_ms > filling_ms


def unjudged_windows(
    settings: Settings, windows: Iterable[Contents], *, ongoing: bool = False
) -> Iterator[Finding]:
    """One finding for whole models, and one for each segment. Empty windows do not count.

    If the stream is `ongoing`, neither does a shortage that new pairs may soon end.
    """
    by_segment: defaultdict[str, list[Contents]] = defaultdict(list)
    for window in windows:
        if window.pairs:
            by_segment[window.name.segment[0] if window.name.segment else ""].append(window)
    for segment, found in sorted(by_segment.items()):
        short = [it for it in found if it.needed and (not ongoing or is_lasting(settings, it))]
        if short:
            short.sort(key=lambda it: (-it.pairs, it.name))
            setting, advice = _remedy(settings, segment, short)
            text = _describe(segment, short, found, settings)
            yield Finding("unjudged_windows", setting, text, advice)


def _describe(
    segment: str, short: Sequence[Contents], found: Sequence[Contents], settings: Settings
) -> str:
    classes = {"positives" if it.positives <= it.negatives else "negatives" for it in short}
    lacking = (
        classes.pop()
        if len(classes) == 1 and not settings.predictions.classes
        else "pairs of a class"
    )
    has_models = len({it.name.model for it in found}) > 1
    examples: list[str] = []
    for window in short[:_MAX_NAMED]:
        model, value, _ = window.name
        name = f"{value[1]!r}{f' of {model!r}' * has_models}" if value else repr(model)
        is_known = examples and window.needed == short[0].needed
        needed = "" if is_known else f" of the {window.needed:,} needed"
        examples.append(f"{name} has {window.rarer:,}{needed}")
    kind = f"windows of the segment {segment!r}" if segment else "models"
    rules = "below, drop and ranges" if settings.alerts.ranged_metrics else "below and drop"
    return (
        f"Too few {lacking} to be judged in {len(short):,} of {len(found):,} {kind}, so {rules} "
        f"are blind there: {', '.join(examples)}"
        f"{', and so on' * (len(short) > _MAX_NAMED)}."
    )


def longer_window(limits: WindowSettings, short: Sequence[Contents]) -> tuple[str, str]:
    """The chief setting that keeps these windows short of pairs, and the advice to change them."""
    wanted = _wanted_limits(limits, short)
    if not wanted:
        return "alerts.min_per_class", "More pairs will bring them up to alerts.min_per_class."
    keys = " and ".join(f"{key} = {value}" for key, value in wanted.items())
    return next(iter(wanted)), f"Set {keys}, though a longer window is slower to show a fall."


def _remedy(settings: Settings, segment: str, short: Sequence[Contents]) -> tuple[str, str]:
    """The chief setting, and the advice."""
    setting, advice = longer_window(settings.window, short)
    takes_ms = _filling_ms(settings.window, short)
    if takes_ms >= SECOND_MS:
        advice += f" At this rate, the slowest needs about {span(takes_ms)} of traffic."
    if segment:
        advice += f" Or point predictions.segments.{segment} at a field with fewer values."
    overriding = {name for name, own in settings.alerts.models.items() if own.min_per_class}
    helped = [it for it in short if it.rarer >= LEAST_PER_CLASS and it.name.model not in overriding]
    if helped:
        advice += (
            f" With alerts.min_per_class = {min(it.rarer for it in helped)}, {len(helped):,} of "
            "them would be judged, though only a great fall would show."
        )
    return setting, advice


def _wanted_limits(limits: WindowSettings, short: Sequence[Contents]) -> dict[str, object]:
    """The settings that stop these windows from growing enough, each with a value that won't."""
    wanted: dict[str, object] = {}
    is_by_size = max_age_ms(limits) is None
    sizes = [
        size
        for it in short
        if (size := _MARGIN * it.pairs * it.growth) > capacity(limits, it.partitions)
        or (is_by_size and it.has_lost_pairs)
    ]
    if sizes:
        wanted["window.pooled_size"] = round_size(max(sizes))
    span_ms = min(_MARGIN * _filling_ms(limits, short), MAX_DURATION_MS / 2)
    if limits.duration and span_ms > limits.duration:
        wanted["window.duration"] = roomy(span_ms)
    if limits.half_life and span_ms > EFFECTIVE_HALF_LIVES * limits.half_life:
        wanted["window.half_life"] = roomy(span_ms / EFFECTIVE_HALF_LIVES)
    return wanted


def capacity(limits: WindowSettings, partitions: int) -> float:
    """The most pairs that a pooled window holds."""
    return limits.pooled_size or partitions * (limits.size or float("inf"))


def _filling_ms(limits: WindowSettings, short: Sequence[Contents]) -> float:
    """The time in which the slowest gets the pairs that it needs."""
    return max(_gathering_ms(limits, it) * it.growth for it in short)


def _gathering_ms(limits: WindowSettings, window: Contents) -> float:
    """The time in which it gets as many pairs of its rarer class as it effectively holds."""
    span_ms = window.span_ms
    if window.has_lost_pairs and window.pairs < capacity(limits, window.partitions):
        span_ms = max_age_ms(limits) or span_ms  # a few pairs span much less than their window
    return min(span_ms, EFFECTIVE_HALF_LIVES * (limits.half_life or span_ms))
