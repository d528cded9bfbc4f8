"""Logs go to standard error: readable lines on a terminal, and JSON lines anywhere else."""

import logging
import sys
from collections.abc import MutableMapping
from typing import Any

import structlog
from structlog.typing import Processor

from worker.clock import SYSTEM_CLOCK, Clock


def configure_logs(verbose: bool = False) -> None:
    rendering: list[Processor]
    if sys.stderr.isatty():
        rendering = [
            structlog.processors.TimeStamper("%H:%M:%S", utc=False),
            _escape_event,
            structlog.dev.ConsoleRenderer(
                pad_event_to=0,
                sort_keys=False,
                repr_native_str=True,
                exception_formatter=structlog.dev.plain_traceback,  # Rich's shows local variables
            ),
        ]
    else:
        rendering = [
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    structlog.configure(
        processors=[structlog.processors.add_log_level, *rendering],
        wrapper_class=structlog.make_filtering_bound_logger(
            logging.DEBUG if verbose else logging.INFO
        ),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )


class RateLimit:
    """A gate that opens at most once in `every_s`, as for a line that would flood the log."""

    def __init__(
        self, every_s: float, clock: Clock = SYSTEM_CLOCK, *, wait_first: bool = False
    ) -> None:
        self._every_s, self._clock = every_s, clock
        self._next_at = clock.now() + every_s * wait_first

    def allows(self) -> bool:
        if self._clock.now() < self._next_at:
            return False
        self._next_at = self._clock.now() + self._every_s
        return True


def one_line(text: str) -> str:
    """The text with its line breaks and terminal controls spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _escape_event(_: Any, __: str, entry: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
    entry["event"] = one_line(str(entry["event"]))
    return entry
