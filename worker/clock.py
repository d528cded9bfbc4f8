"""The time, as a member reads it and waits for it."""

import time
from threading import Event
from typing import Final


class Clock:
    """The system's clock. A test may give a member a subclass, which skips the waits."""

    def now(self) -> float:
        """In seconds from some start. It never goes back."""
        return time.monotonic()

    def epoch_ms(self) -> int:
        return int(time.time() * 1e3)

    def sleep(self, seconds: float, until: Event | None = None) -> None:
        (until or Event()).wait(seconds)


SYSTEM_CLOCK: Final = Clock()
