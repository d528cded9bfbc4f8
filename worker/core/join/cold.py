"""The cold store: the disk, as the join sees it. `worker/state/store.py` is the real one.

The join calls it before each batch of records, for IDs that are not in memory, and when rows of a
timeline fall due.
"""

from collections.abc import Callable
from typing import Any, Protocol

# A search that has begun. Called, it offers a `Generation` the latest entry of each ID found.
Lookup = Callable[[Any], None]


class ColdStore(Protocol):
    """The keeper of what `Table.spill` and `Timeline.spill` handed over."""

    def look_up(self, digests: bytes) -> Lookup:
        """Begin a search for these IDs, which must be ended or dropped before the next spill."""

    def page_rows(self, side: int, number: int) -> bytes:
        """The rows of one page of a timeline."""
