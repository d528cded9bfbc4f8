"""The two ways that decoding fails: through the record's fault, or through none of its own."""

from typing import Final

from worker.errors import WorkerError

_MAX_SHOWN: Final = 60


class Unusable(Exception):
    """A fault that a record will always have. The message becomes its dead letter's reason."""


class UnusableItem(Unusable):
    """A fault in one item of a batch, so the others may do."""


class RegistryUnavailable(WorkerError):
    """A failure to get a record's schema just now. Try the same record again later."""


def shown(value: object) -> str:
    """A value for a reason: short, on one line, and with control characters escaped."""
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list):
        return "a list"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    if isinstance(value, bytes):
        value = value[: 4 * _MAX_SHOWN].decode(errors="replace")
    text = repr(value[:_MAX_SHOWN]) if isinstance(value, str) else str(value)
    return text if len(text) <= _MAX_SHOWN else f"{text[:_MAX_SHOWN]}..."
