"""Figures and names as a finding's sentences give them."""

import json
from math import ceil, log10
from typing import Final

from worker.config.duration import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, format_duration
from worker.core.record import DEFAULT_MODEL
from worker.core.windows.names import WindowName, segment_of

_UNITS_MS: Final = (DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, 1)


def of_model(model: str) -> str:
    """The start of a sentence about one model. Empty where models have no names."""
    return of_window(WindowName(model))


def of_window(name: WindowName, class_name: str | None = None) -> str:
    """The start of a sentence about a model, or one of its segments or classes."""
    words = [] if name.model == DEFAULT_MODEL else [f"Model {name.model!r}"]
    words += [f"{segment} = {value!r}" for segment, value in segment_of(name).items()]
    if class_name is not None:
        words.append(f"{'class' if words else 'Class'} {class_name!r}")
    return f"{', '.join(words)}: " if words else ""


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """Never rounded to 0% or 100%, which would say "none" or "all"."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}".replace(".0%", "%")


def span(duration_ms: float) -> str:
    """A duration to its two largest units, such as "2d5h"."""
    fitting = [unit_ms for unit_ms in _UNITS_MS if unit_ms <= duration_ms]
    unit_ms = fitting[:2][-1] if fitting else 1
    if unit_ms == 1 and duration_ms >= SECOND_MS:
        return f"{round(duration_ms / SECOND_MS, 1):g}s"
    return format_duration(round(duration_ms / unit_ms) * unit_ms)


def roomy(duration_ms: float) -> str:
    """A round duration with room to spare over this one, quoted for the config."""
    wanted_ms = max(SECOND_MS, int(duration_ms * 1.2))
    unit_ms = next(unit_ms for unit_ms in _UNITS_MS if unit_ms <= wanted_ms)
    return f'"{format_duration(-(-wanted_ms // unit_ms) * unit_ms)}"'


def round_size(pairs: float) -> int:
    """A window's size of at least this many, with one digit that is not 0."""
    step: int = 10 ** int(log10(pairs))
    return min(ceil(pairs / step) * step, 10**9)


def quoted(value: object) -> str:
    """A value as the config would write it."""
    return json.dumps(value, ensure_ascii=False)
