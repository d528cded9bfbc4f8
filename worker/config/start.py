"""`kafka.start`: "earliest", "latest", an ISO time, or a duration ago."""

from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Final

from pydantic import BeforeValidator

from worker.config.duration import parse_duration
from worker.config.iso_time import parse_iso_time

EARLIEST: Final = "earliest"
LATEST: Final = "latest"

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


def start_time_ms(start: str, now_ms: int) -> int:
    """The instant that a start names. A time with no offset is UTC."""
    if start in (EARLIEST, LATEST):
        return 0 if start == EARLIEST else now_ms
    with suppress(ValueError):
        return max(0, now_ms - parse_duration(start.removesuffix("ago")))
    moment = parse_iso_time(start)
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return max(0, (moment - _EPOCH) // timedelta(milliseconds=1))


def _check_start(value: object) -> str:
    if isinstance(value, date):  # TOML's own, with no quotes
        return value.isoformat()
    if isinstance(value, str) and not (start := value.strip()).isdigit():  # it may count seconds
        start = start.lower() if start.isalpha() else start
        with suppress(ValueError):
            start_time_ms(start, 0)
            return start
    raise ValueError(
        'must be "earliest", "latest", a time such as "2026-01-05T10:00:00Z", or a duration ago '
        'such as "6h"'
    )


Start = Annotated[str, BeforeValidator(_check_start)]
