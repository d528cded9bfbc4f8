"""How often the pool hears from the partitions and judges its windows, in pairs or stream time.

Each judging of a pooled window is a look, as in sequential testing.
"""

from typing import Final, NamedTuple

from auc_engine.pairs import HALF_LIVES_KEPT
from worker.config import Settings
from worker.config.duration import MINUTE_MS
from worker.config.settings import WindowSettings

_LOOKS_PER_WINDOW: Final = 10
_LOOKS_PER_STEADY_FORECAST: Final = 5
_LOOKS_PER_FALLING_FORECAST: Final = 20
_MIN_GAP: Final = 10
# A decaying window holds 30 half-lives of pairs, of which only the last few count.
_DECAY_OVERHANG: Final = 4
_HEARTBEATS_PER_SILENCE: Final = 8


class Look(NamedTuple):
    """Where a pooled window stands, in pairs."""

    pairs_seen: int
    held: int
    length: int  # the new pairs that would renew it
    gap: int  # the pairs between looks

    @classmethod
    def at(cls, pairs_seen: int, held: int, settings: WindowSettings) -> "Look":
        length = held if settings.half_life is None else held // _DECAY_OVERHANG
        return cls(pairs_seen, held, length, max(_MIN_GAP, length // _LOOKS_PER_WINDOW))


def forecast_gap(held: int, *, is_falling: bool) -> int:
    """The predictions between looks. Each takes a new fit, so few are made while all is well."""
    looks = _LOOKS_PER_FALLING_FORECAST if is_falling else _LOOKS_PER_STEADY_FORECAST
    return max(_MIN_GAP, held // looks)


def max_age_ms(window: WindowSettings) -> int | None:
    """How long a pair stays, if that goes by time."""
    ages = window.duration, window.half_life and HALF_LIVES_KEPT * window.half_life
    return min(filter(None, ages), default=None)


def label_silence_ms(settings: Settings) -> int:
    """The longest gap between labels that is no cause for alarm."""
    return settings.alerts.label_silence or settings.join.max_silence or MINUTE_MS


def idle_after_ms(settings: Settings, *, is_empty: bool) -> int:
    """How long a window may go without pairs. One by time need not wait once it is empty."""
    silence_ms = label_silence_ms(settings)
    return min(silence_ms, max_age_ms(settings.window) or silence_ms) if is_empty else silence_ms


def heartbeat_gap_ms(settings: Settings) -> int:
    """The stream time between a partition's reports that the rules on labels need."""
    return max(1, label_silence_ms(settings) // _HEARTBEATS_PER_SILENCE)
