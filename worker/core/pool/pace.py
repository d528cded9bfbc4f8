"""How often partitions send summaries and the pool judges them, in pairs or in stream time.

Each judging of a pooled window is a look, as in sequential testing.
"""

from typing import Final, NamedTuple

from auc_engine import Summary
from worker.config import Settings
from worker.config.duration import MINUTE_MS

# A summary costs in proportion to its window, so this sets what pooling costs per pair.
_LOOKS_PER_WINDOW: Final = 10
_MIN_GAP: Final = 10
# A decaying window holds 30 half-lives of pairs, of which only the last few count.
_DECAY_OVERHANG: Final = 4
_HEARTBEATS_PER_SILENCE: Final = 8


class Look(NamedTuple):
    """A pooled window at one moment."""

    summary: Summary
    pairs_seen: int
    held: int
    length: int  # the new pairs that would renew it
    gap: int  # the pairs between looks


def window_length(held: int, settings: Settings) -> int:
    """About how many new pairs it takes to renew a window that holds this many."""
    return held if settings.window.half_life is None else held // _DECAY_OVERHANG


def summary_gap(held: int, settings: Settings) -> int:
    """The pairs between a window's summaries that the AUC rules need, for one partition."""
    return max(_MIN_GAP, window_length(held, settings) // _LOOKS_PER_WINDOW)


def label_silence_ms(settings: Settings) -> int:
    """The longest gap between labels that is no cause for alarm."""
    return settings.alerts.label_silence or settings.join.max_silence or MINUTE_MS


def heartbeat_gap_ms(settings: Settings) -> int:
    """The stream time between a partition's reports that the rules on labels need."""
    return max(1, label_silence_ms(settings) // _HEARTBEATS_PER_SILENCE)
