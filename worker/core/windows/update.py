"""What updates and alerts have in common: their version, and how they write times."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, Final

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
    "censored",
)

Update = dict[str, Any]

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_MILLIS: Final = [f".{ms:03}Z" for ms in range(1000)]  # faster than formatting each


def iso_time(time_ms: int) -> str:
    """Epoch milliseconds as `2026-01-05T10:00:00.000Z`."""
    return f"{_iso_second(time_ms // 1000)}{_MILLIS[time_ms % 1000]}"


def epoch_ms(iso: str) -> int:
    return round(datetime.fromisoformat(iso).timestamp() * 1000)


@lru_cache(maxsize=4096)
def _iso_second(time_s: int) -> str:
    return (_EPOCH + timedelta(seconds=time_s)).isoformat().removesuffix("+00:00")


def scored_fields(from_ms: int | None, to_ms: int | None) -> dict[str, str | None]:
    """When a window's oldest and newest pairs were predicted."""
    return {
        "scored_from": None if from_ms is None else iso_time(from_ms),
        "scored_to": None if to_ms is None else iso_time(to_ms),
    }
