"""One partition's durable state: its processor, and where that stands in the journal and on disk.

Each commit writes the processor's changes to the journal. A checkpoint then writes them to the
state directory, so that a restart need replay only what came later.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from worker.config import Settings
from worker.core.framing import frame, pack
from worker.core.pool.shard.shard import Shard
from worker.core.processor import Processor
from worker.core.record import NO_TIME
from worker.state.compatibility import fingerprint
from worker.state.journal import HEAD, POOL, POOLED, TABLE, WINDOW, Change, ChunkLog
from worker.state.resume import ResumePoint
from worker.state.store import Store
from worker.state.windows import WindowLogs


def spill_threshold_bytes(settings: Settings, partitions: int) -> int:
    """How large a young generation may get. Each partition has an old one as well."""
    return int(settings.state.memory_mb * 2**20 / (2 * max(1, partitions)))


@dataclass(slots=True)
class PartitionState:
    """All that a join task keeps, and how much of it the journal and the directory have.

    Call `changes`, commit them, and only then `checkpoint`, with no records taken in between.
    If the commit fails, memory is ahead of the journal: drop this, and restore again.
    """

    processor: Processor
    store: Store
    shard: Shard  # empty, unless this partition's task holds one
    resume_from: ResumePoint = field(default_factory=ResumePoint)
    pool_records: dict[bytes, bytes] = field(default_factory=dict)
    table_log: ChunkLog = field(default_factory=lambda: ChunkLog(TABLE))
    window_logs: WindowLogs = field(default_factory=lambda: WindowLogs(WINDOW))
    pooled_logs: WindowLogs = field(default_factory=lambda: WindowLogs(POOLED))
    uncached: dict[bytes, bytes | None] = field(default_factory=dict)  # since the checkpoint
    taken: int = 0  # these two are as of the last commit
    settling: list[int] | None = None
    checkpointed_at: float = 0.0  # by its owner's clock, which sets it

    def changes(
        self, resume_from: ResumePoint, pool_changes: Mapping[bytes, bytes | None]
    ) -> list[Change]:
        """The records of one commit, the head last. O(what changed since the last call)."""
        self.resume_from = resume_from
        table = self._table_changes()
        others = self.window_logs.changes(self.processor.open_windows.by_name.values())
        others += self.pooled_logs.changes(self.shard.by_name.values())
        for key, body in pool_changes.items():
            others.append((POOL + key, None if body is None else frame(body)))
            if body is None:
                self.pool_records.pop(key, None)
            else:
                self.pool_records[key] = body
        others.append((HEAD, frame(orjson.dumps(self._head(), default=list))))  # for named tuples
        self.uncached.update(others)
        return table + others

    def has_changes(self) -> bool:
        return (
            self.taken != self.processor.join.taken
            or self.settling != self.processor.join.predictions.unfinished()
            or self.table_log.deleted < self.table_log.first
            or self.window_logs.has_changes(self.processor.open_windows.by_name.values())
        )

    def has_pooled_changes(self) -> bool:
        return self.pooled_logs.has_changes(self.shard.by_name.values())

    def bytes_unspilled(self) -> int:
        return int(self.processor.join.table.bytes_unspilled())

    def checkpoint(self, journal_offset: int | None) -> None:
        """Bring the directory up to the commit that ended just before this offset, if any has."""
        if journal_offset is not None:
            join = self.processor.join
            self.store.spill(join, join.clocks.newest_ms, self.uncached, journal_offset)
            self.uncached = {}

    def _table_changes(self) -> list[Change]:
        join, changes = self.processor.join, []
        self.taken, self.settling = join.taken, join.predictions.unfinished()
        horizon = join.clocks.newest_ms
        if entries := join.table.changes():
            times = np.array(horizon, "<i8").tobytes()
            change = pack([times, entries, join.predictions.changes(), join.labels.changes()])
            changes = list(self.table_log.append(change, horizon))
        cutoffs = [NO_TIME, NO_TIME] if self.settling else join.clocks.cutoff_ms
        return [*changes, *self.table_log.tombstones(cutoffs)]

    def _head(self) -> dict[str, Any]:
        join, windows = self.processor.join, self.processor.open_windows
        return {
            "config": fingerprint(self.processor.settings),
            "inputs": self.resume_from,
            "counts": self.processor.counts(),
            "taken": join.taken,
            "coverage": self.processor.coverage(),
            **join.clocks.save(),
            "spellings_until_ms": join.spellings_until_ms,
            "capitals_until_ms": join.capitals_until_ms,
            "rows_made": [join.predictions.rows_made(), join.labels.rows_made()],
            "settling": self.settling,
            "table_log": self.table_log.save(),
            "windows": len(self.window_logs),
            "windows_opened": windows.opened,
            "seats_given": windows.positions_given,
            "left_out": windows.left_out,
            "shard": self.shard.save(),
            "pooled_windows": len(self.pooled_logs),
            "pool_records": len(self.pool_records),
        }
