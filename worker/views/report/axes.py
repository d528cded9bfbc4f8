"""Scales, and round ticks for numbers and for times."""

import math
from datetime import UTC, datetime
from itertools import count
from typing import Final, NamedTuple

from worker.config.duration import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS

Ticks = list[tuple[float, str]]

_MAX_TICKS: Final = 7
_MOST_POWERS: Final = 10
_TIME_STEPS_MS: Final = [
    unit_ms * amount
    for unit_ms, amounts in [
        (1, (1, 2, 5, 10, 20, 50, 100, 200, 500)),
        (SECOND_MS, (1, 2, 5, 10, 15, 30)),
        (MINUTE_MS, (1, 2, 5, 10, 15, 30)),
        (HOUR_MS, (1, 2, 3, 6, 12)),
        (DAY_MS, (1, 2, 4, 7, 14)),
    ]
    for amount in amounts
]


class Scale(NamedTuple):
    """One axis of a chart: it maps the values `low`..`high` to the pixels `start`..`end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        span = self.high - self.low
        share = (value - self.low) / span if span else 0.5
        return self.start + min(1.0, max(0.0, share)) * (self.end - self.start)


def auc_ticks(values: list[float]) -> Ticks:
    """Ticks that enclose the values and span at least 0.1, so that noise looks like noise."""
    low, high = min(values, default=0.5), max(values, default=1.0)
    margin = max(0.0, 0.1 - (high - low)) / 2
    low, high = max(0.0, min(low - margin, 0.9)), min(1.0, max(high + margin, 0.1))
    step = _round_step(100 * (high - low))
    hundredths = range(math.floor(100 * low / step) * step, math.ceil(100 * high) + step, step)
    return [(tick / 100, f"{tick / 100:.2f}") for tick in hundredths]


def difference_ticks(values: list[float]) -> Ticks:
    """Ticks that enclose the values and 0, in thousandths."""
    low, high = math.floor(1000 * min(-0.001, *values)), math.ceil(1000 * max(0.001, *values))
    step = _round_step(high - low)
    ticks = range(low // step * step, high + step, step)
    return [(tick / 1000, f"{tick / 1000:+.3g}" if tick else "0") for tick in ticks]


def share_ticks(values: list[float]) -> Ticks:
    """Ticks that enclose the values, from 0 to 1 at most."""
    return [(tick, f"{tick:g}") for tick, _ in auc_ticks([min(1, max(0, it)) for it in values])]


def power_ticks(values: list[float]) -> Ticks:
    """Ticks at the powers of ten that enclose the shares above 0. Each is at its logarithm."""
    logs = [math.log10(it) for it in values if it > 0]
    high = min(0, math.ceil(max(logs)))
    low = max(high - _MOST_POWERS, min(high - 1, math.floor(min(logs))))
    step = 1 if high - low < _MAX_TICKS - 1 else 2
    powers = range(high, low - step, -step)[::-1]
    return [(it, f"{10**it:g}" if it > -4 else f"1e{it}") for it in powers]


def count_ticks(low: int, high: int) -> Ticks:
    return [(tick, f"{tick:,}") for tick in _multiples(low, high, _round_step(high - low))]


def time_ticks(low_ms: int, high_ms: int) -> Ticks:
    step_ms = next((ms for ms in _TIME_STEPS_MS if high_ms - low_ms <= _MAX_TICKS * ms), None)
    if step_ms is None:
        return _month_ticks(low_ms, high_ms)
    ticks: Ticks = []
    for tick in _multiples(low_ms, high_ms, step_ms):
        moment = _moment(tick)
        if tick % DAY_MS == 0 and step_ms >= MINUTE_MS:
            ticks.append((tick, f"{moment:%b} {moment.day}"))
        else:
            digits = 5 if step_ms >= MINUTE_MS else 8 if step_ms >= SECOND_MS else 12
            ticks.append((tick, moment.time().isoformat("milliseconds")[:digits]))
    return ticks


def plain_time(time_ms: int) -> str:
    return f"{_moment(time_ms):%Y-%m-%d %H:%M:%S}"


def _month_ticks(low_ms: int, high_ms: int) -> Ticks:
    low, high = (12 * at.year + at.month - 1 for at in (_moment(low_ms), _moment(high_ms)))
    steps = [1, 2, 3, 6, 12 * _round_step((high - low) / 12)]
    step = next(months for months in steps if high - low <= _MAX_TICKS * months)
    starts = [
        datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC)
        for month in _multiples(low + 1, high, step)
    ]
    return [(1000 * start.timestamp(), f"{start:%b %Y}") for start in starts]


def _round_step(span: float) -> int:
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    return int(next(step for step in steps if span <= _MAX_TICKS * step))


def _multiples(low: int, high: int, step: int) -> range:
    return range(-(-low // step) * step, high + 1, step)


def _moment(time_ms: int) -> datetime:
    return datetime.fromtimestamp(time_ms / 1000, UTC)
