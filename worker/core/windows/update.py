"""What the updates of partitions and of the pool have in common."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, Final, Protocol

from auc_engine import Rates
from worker.config import Settings

SCHEMA: Final = 1
CONFIDENCE: Final = 0.95
COVERAGE: Final = (
    "joined_positives",
    "joined_negatives",
    "lost_positives",
    "lost_negatives",
    "backfilled",
    "unsampled",
    "trimmed",
)

Update = dict[str, Any]

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


class Ranked(Protocol):
    """An engine's window, or a pooled one."""

    @property
    def average_precision(self) -> float | None: ...

    def rates(self, threshold: float) -> Rates: ...


def precision_fields(settings: Settings, window: Ranked) -> dict[Any, float | None]:
    """Those that the settings ask for."""
    fields = {}
    if settings.output.average_precision:
        fields["average_precision"] = window.average_precision
    if (threshold := settings.predictions.threshold) is not None:
        fields |= window.rates(threshold)._asdict()
    return fields


def iso_time(time_ms: int) -> str:
    """Epoch milliseconds as `2026-01-05T10:00:00.000Z`."""
    return f"{_iso_second(time_ms // 1000)}.{time_ms % 1000:03}Z"


@lru_cache(maxsize=4096)
def _iso_second(time_s: int) -> str:
    return (_EPOCH + timedelta(seconds=time_s)).isoformat().removesuffix("+00:00")


def scored_fields(from_ms: int | None, to_ms: int | None) -> dict[str, str | None]:
    """When a window's oldest and newest pairs were predicted."""
    return {
        "scored_from": None if from_ms is None else iso_time(from_ms),
        "scored_to": None if to_ms is None else iso_time(to_ms),
    }
