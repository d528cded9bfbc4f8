"""The name of a window, and what the updates of partitions and of the pool have in common."""

from datetime import UTC, datetime, timedelta
from typing import Any, Final, NamedTuple

SCHEMA: Final = 1
CONFIDENCE: Final = 0.95

Update = dict[str, Any]

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


class WindowName(NamedTuple):
    """A model as a whole, or one (name, value) segment of it."""

    model: str
    segment: tuple[str, str] | None = None


def segment_of(name: WindowName) -> dict[str, str]:
    """The `segment` object of an update."""
    return {} if name.segment is None else {name.segment[0]: name.segment[1]}


def iso_time(time_ms: int) -> str:
    """Epoch milliseconds as `2026-01-05T10:00:00.000Z`."""
    moment = _EPOCH + timedelta(milliseconds=time_ms)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def scored_fields(from_ms: int | None, to_ms: int | None) -> dict[str, str | None]:
    """When a window's oldest and newest pairs were predicted."""
    span = {"scored_from": from_ms, "scored_to": to_ms}
    return {key: None if ms is None else iso_time(ms) for key, ms in span.items()}
