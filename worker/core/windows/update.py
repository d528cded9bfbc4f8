"""The name of a window, and what the updates of partitions and of the pool have in common."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, Final, NamedTuple, Protocol

import orjson

from auc_engine import Rates
from worker.config import Settings
from worker.config.alerts import Limits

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

_FORECAST: Final = ("", "")  # in place of a segment, whose name is never empty
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


class WindowName(NamedTuple):
    """A model as a whole, or one (name, value) segment of it, or its latest predictions."""

    model: str
    segment: tuple[str, str] | None = None

    @classmethod
    def of_forecast(cls, model: str) -> "WindowName":
        return cls(model, _FORECAST)

    @property
    def is_forecast(self) -> bool:
        return self.segment == _FORECAST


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


def permanent_window(settings: Settings) -> WindowName | None:
    """The window that never retires: that of the only model, if predictions name none."""
    predictions = settings.predictions
    return None if predictions.model else WindowName(predictions.default_model)


def limits_of(settings: Settings, name: WindowName) -> Limits:
    """A forecast is held to its own limit alone, and no other window is to that."""
    limits = settings.alerts.limits(name.model, is_segment=bool(segment_of(name)))
    if name.is_forecast:
        return limits._replace(below=None, drop=None, sudden_drop=None)
    return limits._replace(forecast_drop=None)


def window_key(name: Sequence[object]) -> bytes:
    """A window's name as partitions send it to the pool."""
    return orjson.dumps(list(name))


@lru_cache(maxsize=4096)
def name_in(key: bytes) -> WindowName:
    """Raises `ValueError` unless `window_key` made it."""
    match orjson.loads(key):
        case [str(model), None] as listed if window_key(listed) == key:
            return WindowName(model)
        case [str(model), [str(name), str(value)]] as listed if window_key(listed) == key:
            return WindowName(model, (name, value))
    raise ValueError("a window's name is malformed")


def segment_of(name: WindowName) -> dict[str, str]:
    """The `segment` object of an update."""
    return {} if name.segment is None or name.is_forecast else {name.segment[0]: name.segment[1]}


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
