"""A side's deserializers and transform, as the decoder calls them.

What one raises makes a dead letter, unless it shows that some service is away. That is no fault of
the record's, which must wait.
"""

from collections.abc import Callable
from typing import Any, Final, NamedTuple, TypeAlias

from worker.config.inputs import InputSettings
from worker.config.user_code import FAILURES, describe_failure, load_function
from worker.core.decode.deletes import is_deletion, is_marked_deleted, reads_marks
from worker.core.decode.errors import ServiceUnavailable, Unusable, shown
from worker.core.decode.plain import plain

# By name, as each HTTP library has classes of its own.
_OUTAGES: Final = {"ConnectionError", "TimeoutError", "Timeout", "TransportError", "gaierror"}
_PASSING_STATUSES: Final = {401, 403, 408, 429, *range(500, 600)}
_MAX_CAUSES: Final = 10

Deserializer: TypeAlias = Callable[[bytes, Any], Any]


class Deserializers(NamedTuple):
    """Those of one side. Each takes some bytes and their message, and returns `plain` data."""

    value: Deserializer | None = None
    key: Deserializer | None = None


class Transform:
    """A side's `transform`. `title` is "predictions" or "labels". Making one raises UsageError."""

    def __init__(self, title: str, table: InputSettings) -> None:
        self._setting, self._name = f"{title}.transform", table.transform or ""
        self._function = load_function(self._setting, self._name, ["fields"])
        self._skips_deletes = not reads_marks(table)

    def __str__(self) -> str:
        return f"{self._setting}: {self._name}"

    def __call__(self, fields: Any) -> Any:
        """New fields, or None to ignore the record. The old ones may be changed on the way."""
        if fields is None or (self._skips_deletes and is_marked_deleted(fields)):
            return None
        is_delete = is_deletion(fields, None)
        try:
            made = plain(self._function(fields))
        except MemoryError:
            raise
        except FAILURES as error:
            if is_delete:
                return None
            raise failure_of(self._setting, self._name, error) from None
        if made is None or isinstance(made, dict | list):
            return made
        raise Unusable(f"{self} returned {shown(made)}, not a dict or None")


def failure_of(setting: str, name: str, error: BaseException) -> Unusable | ServiceUnavailable:
    """What to raise in place of a function's own exception."""
    cause: BaseException | None = error
    for _ in range(_MAX_CAUSES):
        if cause is None:
            break
        status = getattr(cause, "http_status_code", None)  # as confluent-kafka's registry client
        if status in _PASSING_STATUSES or any(it.__name__ in _OUTAGES for it in type(cause).mro()):
            why = f"HTTP {status}" if status else type(cause).__name__
            return ServiceUnavailable(f"{setting}: {name} cannot reach what it needs ({why})")
        cause = cause.__cause__ if cause.__suppress_context__ else cause.__context__
    return Unusable(f"{setting}: {name} raised {describe_failure(error)}")
