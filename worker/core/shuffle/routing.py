"""How a group spells a UUID when it picks a partition for it, and when it samples.

A group's entries lie wherever the rule of its first format sent them. It keeps that rule for good:
there is no moment at which it could switch and leave no waiting record behind.
"""

from enum import IntEnum

from worker.core.ids import lowered, spellings, split_row


class Routing(IntEnum):
    """The rules, each numbered as the format that brought it."""

    AS_WRITTEN = 1
    LOWER_CASE = 2
    FOLDED = 3

    def spelling_of(self, uuid: bytes) -> bytes:
        """What an earlier format's rule hashes. Rows of batches came with format 2."""
        return uuid if self is Routing.AS_WRITTEN and not split_row(uuid)[1] else lowered(uuid)

    def all_spellings(self, uuid: bytes) -> list[bytes]:
        """All that it may have hashed for this UUID, but for those in mixed case."""
        lower = spellings(uuid)
        if self is not Routing.AS_WRITTEN or split_row(uuid)[1]:
            return lower
        return [*lower, *(it.upper() for it in lower), b"urn:uuid:" + lower[0].upper()]
