"""Several byte strings as one, for stored state and for messages between workers."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np


def pack(parts: Sequence[bytes]) -> bytes:
    """The number of parts and each one's size, as 64-bit integers, and then the parts."""
    sizes = np.array([len(parts), *map(len, parts)], dtype="<u8")
    return b"".join([sizes.tobytes(), *parts])


def unpack(packed: bytes) -> list[bytes]:
    """The parts that `pack` was given. Raises `ValueError` for anything else."""
    count = int.from_bytes(packed[:8], "little")
    start = 8 * (count + 1)
    if start > len(packed):
        raise ValueError("the list of sizes is cut short")
    edges = [start]
    for size in np.frombuffer(packed, "<u8", count, offset=8).tolist():
        edges.append(edges[-1] + size)
    if edges[-1] != len(packed):
        raise ValueError("the sizes do not add up to the whole")
    return [packed[low:high] for low, high in pairwise(edges)]
