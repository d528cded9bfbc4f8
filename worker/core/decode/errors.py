"""The two ways that decoding fails: through the record's fault, or through none of its own."""

import re
from typing import Final

from worker.core.decode.id_parts import parts_of
from worker.core.ids import split_row
from worker.errors import WorkerError

_MAX_SHOWN: Final = 60
_NOT_TEXT: Final = re.compile("[\0-\x08\x0e-\x1a\x1c-\x1f\udc80-\udcff]")


class Unusable(Exception):
    """A fault that a record will always have. The message becomes its dead letter's reason."""


class UnusableItem(Unusable):
    """A fault in one item of a batch, so the others may do."""


class RegistryUnavailable(WorkerError):
    """A failure to get a schema, or what a user's function needs. Try the record again later."""

    awaited = "the schema registry"  # for the log


class ServiceUnavailable(RegistryUnavailable):
    """A failure of a user's function to reach some service of its own."""

    awaited = "a function's service"


def is_text(data: bytes) -> bool:
    return not _NOT_TEXT.search(data.decode(errors="surrogateescape"))


def shown_id(event_id: bytes) -> str:
    """An ID for a message, with its parts and its row: `('r1', 'sku7')`, or `'r1' row 2`."""
    batch_id, row = split_row(event_id)
    parts = [shown(part) for part in parts_of(batch_id)]
    return (f"({', '.join(parts)})" if parts[1:] else parts[0]) + f" row {row}" * bool(row)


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
    if isinstance(value, bytes) and not is_text(value):
        return f"0x{value[:20].hex()}{'...' * (len(value) > 20)}"
    if isinstance(value, bytes):
        value = value[: 4 * _MAX_SHOWN].decode(errors="replace")
    text = repr(value[:_MAX_SHOWN]) if isinstance(value, str) else str(value)
    return text if len(text) <= _MAX_SHOWN else f"{text[:_MAX_SHOWN]}..."
