"""One partition's durable state: its processor, and where that stands in the journal and on disk.

Each commit writes the processor's changes to the journal. A checkpoint then writes them to the
state directory, so that a restart need replay only what came later.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson

from worker.config import Settings
from worker.core.framing import frame
from worker.core.pool.shard.shard import Shard
from worker.core.processor import Processor
from worker.state.compatibility import fingerprint
from worker.state.journal import COUNTS, HEAD, POOL, POOLED, WINDOW, Change
from worker.state.resume import ResumePoint
from worker.state.store import Store
from worker.state.table import TableLog
from worker.state.tail import Tail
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
    tail: Tail = field(default_factory=Tail)
    table_log: TableLog = field(default_factory=TableLog)
    window_logs: WindowLogs = field(default_factory=lambda: WindowLogs(WINDOW))
    pooled_logs: WindowLogs = field(default_factory=lambda: WindowLogs(POOLED))
    uncached: dict[bytes, bytes | None] = field(default_factory=dict)  # since the checkpoint
    commits: int = 0  # from format 3
    taken: int = 0  # these two are as of the last commit
    settling: list[int] | None = None
    checkpointed_at: float = 0.0  # by its owner's clock, which sets it

    def changes(
        self, resume_from: ResumePoint, pool_changes: Mapping[bytes, bytes | None]
    ) -> list[Change]:
        """The records of one commit, the head last. O(what changed since the last call)."""
        self.resume_from, join, tail = resume_from, self.processor.join, self.tail
        self.commits += 1
        self.taken, self.settling = join.taken, join.predictions.unfinished()
        table = self.table_log.changes(join, tail)
        others = self.window_logs.changes(self.processor.open_windows.by_name.values(), tail)
        others += self.pooled_logs.changes(self.shard.by_name.values(), tail)
        for key, body in pool_changes.items():
            tail.put(POOL + key, body)
            if body is None:
                self.pool_records.pop(key, None)
            else:
                self.pool_records[key] = body
        tail.put(COUNTS, orjson.dumps(self._counts()))
        others += tail.changes()
        others.append((HEAD, frame(orjson.dumps(self._head(), default=list))))  # for named tuples
        self.uncached.update(others)
        return table + others

    def has_changes(self) -> bool:
        return (
            self.taken != self.processor.join.taken
            or self.settling != self.processor.join.predictions.unfinished()
            or self.table_log.chunks.deleted < self.table_log.chunks.first
            or self.window_logs.has_changes(self.processor.open_windows.by_name.values())
        )

    def has_pooled_changes(self) -> bool:
        return self.pooled_logs.has_changes(self.shard.by_name.values())

    def bytes_unspilled(self) -> int:
        return int(self.processor.join.table.bytes_unspilled())

    def checkpoint(self, journal_offset: int | None, is_last: bool = False) -> None:
        """Bring the directory up to the commit that ended just before this offset, if any has."""
        if journal_offset is not None:
            join = self.processor.join
            self.store.spill(join, join.clocks.newest_ms, self.uncached, journal_offset, is_last)
            self.uncached = {}

    def _head(self) -> dict[str, Any]:
        join = self.processor.join
        return {
            "config": fingerprint(self.processor.settings),
            "inputs": self.resume_from,
            "commits": self.commits,
            "taken": join.taken,
            **join.clocks.save(),
            "spellings_until_ms": join.spellings_until_ms,
            "capitals_until_ms": join.capitals_until_ms,
            "tail": len(self.tail),
        }

    def _counts(self) -> dict[str, Any]:
        join, windows = self.processor.join, self.processor.open_windows
        return {
            "counts": self.processor.counts(),
            "coverage": self.processor.coverage(),
            "rows_made": [join.predictions.rows_made(), join.labels.rows_made()],
            "settling": self.settling,
            "table_log": self.table_log.header(),
            "windows": len(self.window_logs),
            "windows_opened": windows.opened,
            "seats_given": windows.positions_given,
            "left_out": windows.left_out,
            "shard": self.shard.save(),
            "pooled_windows": len(self.pooled_logs),
            "pool_records": len(self.pool_records),
        }
