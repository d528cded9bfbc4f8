# cython: auto_pickle=False
"""An ID of several parts, as one run of bytes that no other parts give, the same in every release.

Its marks start with the byte 0xff, which is in no text. A binary part's own is followed by a zero.
"""

from typing import Final

from worker.core.ids import folded

_START: Final = b"\xff("
_NEXT: Final = b"\xff,"


def joined_id(parts: list[bytes]) -> bytes:
    return _START + _NEXT.join([folded(part).replace(b"\xff", b"\xff\0") for part in parts])


def parts_of(event_id: bytes) -> list[bytes]:
    """What `joined_id` was given. Any other ID is its own only part."""
    if not event_id.startswith(_START) or _NEXT not in event_id:
        return [event_id]
    return [part.replace(b"\xff\0", b"\xff") for part in event_id[len(_START) :].split(_NEXT)]
