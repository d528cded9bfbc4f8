"""What a partition tells the pool."""

from collections.abc import Mapping
from dataclasses import dataclass

from worker.core.update import WindowName


@dataclass(frozen=True, slots=True)
class Share:
    """A partition's counters at one stream time, with or without the summary of a window.

    With no `window` it is a heartbeat. With a window and no `summary`, that window has retired.
    """

    partition: int
    time_ms: int
    join: Mapping[str, int]
    newest_prediction_ms: int | None
    newest_label_ms: int | None
    window: WindowName | None = None
    pairs_seen: int = 0
    summary: bytes | None = None
