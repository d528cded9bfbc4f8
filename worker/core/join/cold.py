"""The cold store: the disk, as the join sees it. `worker/state/store.py` is the real one.

The join calls it before each batch of records, for IDs that are not in memory, and when rows of a
timeline fall due.
"""

from typing import Any, Protocol


class ColdStore(Protocol):
    """The keeper of what `Table.spill` and `Timeline.spill` handed over."""

    def fetch(self, digests: bytes, generation: Any) -> None:
        """Copy the latest entry of each of these IDs, if any was spilled, into a `Generation`."""

    def page_rows(self, side: int, number: int) -> bytes:
        """The rows of one page of a timeline."""
