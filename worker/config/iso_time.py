"""Read ISO 8601 text, for the config and for records alike.

`fromisoformat` takes any character for the one between date and time, and any fraction for that of
a second. So by itself it reads 2026-01-05+01:00 as one o'clock, and 10.30 as 0.3 s after ten.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Final

from pydantic import BeforeValidator

_MISREAD: Final = re.compile(
    r"(?P<date>[0-9]{4}-?(?>[0-9]{2}-?[0-9]{2}|W[0-9]{2}(?:-?[0-9])?))"
    r"(?:(?P<offset>Z|\+[0-9]{2}(?::?[0-9]{2})?|-[0-9]{2}:[0-9]{2})\Z"
    r"|[0-9]"  # a long number, whose first digits look like a date
    r"|.[0-9]{2}(?::?[0-9]{2})?[.,])"  # a fraction of an hour or of a minute
)


def parse_iso_time(text: str) -> datetime:
    """A date with an offset is the start of that day there. Raises ValueError."""
    if found := _MISREAD.match(text):
        if not found["offset"]:
            raise ValueError("not a time that has one meaning")
        text = f"{found['date']}T00:00{found['offset']}"
    return datetime.fromisoformat(text)


def _read_instant(value: object) -> datetime:
    """From text, or TOML's own date or time. With no offset it is UTC."""
    with suppress(ValueError, OverflowError):
        if not (text := str(value).strip()).isdigit():
            moment = parse_iso_time(text)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).astimezone(UTC)
    raise ValueError("must be a time, such as 2027-01-05T10:00:00Z")


Instant = Annotated[datetime, BeforeValidator(_read_instant)]
