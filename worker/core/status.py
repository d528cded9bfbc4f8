"""A snapshot of what a worker has committed, for the metrics endpoint to read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, slots=True)
class PartitionStatus:
    """One running partition."""

    join: Mapping[str, int]
    stream_time_ms: int | None
    lag: Mapping[str, int]  # unread records, by topic
    left_out_pairs: int  # pairs that missed a window because of `window.max_windows`
    # Count `i` is of pairs whose label came less than 2**i ms after the prediction, and no
    # earlier bucket holds them. Like the sum, it starts at zero when the partition is assigned.
    label_delays: Sequence[int]
    label_delay_sum_ms: int
    updates: Sequence[Mapping[str, Any]]  # the latest of each window
    coverage: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class WorkerStatus:
    """The whole worker. A new snapshot replaces the old, so other threads need no lock."""

    taken_at: float  # `time.monotonic()`; it stops moving if the loop hangs
    in_group: bool = False
    is_config_refused: bool = False  # at its last reload
    partitions: Mapping[int, PartitionStatus] = field(default_factory=dict)
    restoring: Mapping[int, float] = field(default_factory=dict)  # the share done, 0 to 1
    pooled_updates: Sequence[Mapping[str, Any]] = ()  # empty unless this worker pools
    open_alerts: Sequence[Mapping[str, Any]] = ()
    undelivered: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # see `Pool`
    silences: Mapping[str, float] = field(default_factory=dict)  # by model: until when, in seconds
    # By partition, the seconds by which it keeps this worker's share of the pool behind.
    pool_delays: Mapping[int, float] = field(default_factory=dict)
    commits: int = 0
    aborts: int = 0
    commit_seconds: float = 0.0  # in all
