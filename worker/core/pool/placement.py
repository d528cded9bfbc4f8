"""Placement: which tasks hold the pool's shards, and which shard holds a window.

All windows of a model and of its other versions are in one shard, so they can be read together.
Every shard reads every report, so it can also follow any other model's pairs without holding them.
"""

from collections.abc import Sequence
from typing import Final, NamedTuple
from zlib import crc32

from worker.core.windows.names import name_in, window_key

# Stored state depends on both. Every shard reads every report, so more would cost more.
_PARTITIONS_PER_SHARD: Final = 32
_MAX_SHARDS: Final = 8


def shard_hosts(partitions: int) -> list[int]:
    """The partitions whose tasks hold a shard: far apart, since members get them in ranges."""
    shards = min(-(-partitions // _PARTITIONS_PER_SHARD), _MAX_SHARDS)
    return [number * partitions // shards for number in range(shards)]


class Placement(NamedTuple):
    """One shard's place among the others."""

    host: int
    hosts: Sequence[int]
    by_model: bool  # format 2 hashed a segment's name too, and its windows stay where they are

    def holds(self, key: bytes) -> bool:
        name = name_in(key)
        family = name.model.partition(":")[0].encode()  # "fraud:3" is a version of "fraud"
        hashed = family if self.by_model else window_key(name._replace(kind="pairs"))
        return self.hosts[crc32(hashed) % len(self.hosts)] == self.host
