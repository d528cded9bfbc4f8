"""The cold store: the disk, as the join sees it. `worker/state/store.py` is the real one.

The join calls it before each batch of records, for IDs that are not in memory, and when rows of a
timeline fall due.
"""

from typing import Protocol


class ColdStore(Protocol):
    """Gives back what `Table.spill` and `Timeline.spill` handed over."""

    def might_hold(self, hashes: bytes) -> list[int]:
        """The positions of those 32-bit hashes whose IDs may be here. The rest are not."""

    def entries(self, keys: list[bytes]) -> list[bytes | None]:
        """The latest value that was spilled under each key."""

    def page_rows(self, side: int, number: int) -> bytes:
        """The rows of one page of a timeline."""
