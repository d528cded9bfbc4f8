"""What the core asks of the place where it puts state that has outgrown memory."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray


class ColdStore(Protocol):
    """Gives back what `Table.spill` and `Timeline.spill` handed over."""

    def might_hold(self, hashes: NDArray[np.uint32]) -> NDArray[np.bool_]:
        """False where an ID with that hash is certainly not here."""

    def entries(self, keys: list[bytes]) -> list[bytes | None]:
        """The latest value that was spilled under each key."""

    def page_rows(self, side: int, number: int) -> bytes:
        """The rows of one page of a timeline."""
