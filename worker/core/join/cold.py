"""What the core asks of the place where it puts state that has outgrown memory."""

from typing import Protocol


class ColdStore(Protocol):
    """Gives back what `Table.spill` and `Timeline.spill` handed over."""

    def might_hold(self, hashes: bytes) -> list[int]:
        """The positions of those 32-bit hashes whose IDs may be here. The rest are not."""

    def entries(self, keys: list[bytes]) -> list[bytes | None]:
        """The latest value that was spilled under each key."""

    def page_rows(self, side: int, number: int) -> bytes:
        """The rows of one page of a timeline."""
