"""Turn a task's changes into journal records, and checkpoint them once they are committed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from worker.config import Settings
from worker.core.packing import pack
from worker.core.task import Task
from worker.state.compatibility import fingerprint
from worker.state.journal import HEAD, POOL, TABLE, WINDOW, Change, SegmentLog, seal
from worker.state.store import Store


def spill_threshold_bytes(settings: Settings, partitions: int) -> int:
    """How large a young generation may get. Each partition has an old one as well."""
    return int(settings.state.memory_mb * 2**20 / (2 * max(1, partitions)))


@dataclass(slots=True)
class DurableTask:
    """A task, and where it stands in its journal.

    Call `changes`, commit them, and only then `checkpoint`, with no records taken in between.
    If the commit fails, memory is ahead of the journal: `close`, and restore again.
    """

    task: Task
    store: Store
    inputs: dict[str, Any] | None = None  # where to read on; None until the first commit
    pool_records: dict[bytes, bytes] = field(default_factory=dict)
    table_log: SegmentLog = field(default_factory=lambda: SegmentLog(TABLE))
    window_logs: dict[int, SegmentLog] = field(default_factory=dict)
    uncached: dict[bytes, bytes | None] = field(default_factory=dict)  # since the checkpoint
    taken: int = 0

    def changes(
        self, inputs: dict[str, Any], pool_changes: Mapping[bytes, bytes | None]
    ) -> list[Change]:
        """The records of one commit, the head last. O(what changed since the last call)."""
        self.inputs = inputs
        table = self._table_changes()
        others = self._window_changes()
        for key, body in pool_changes.items():
            others.append((POOL + key, None if body is None else seal(body)))
            if body is None:
                self.pool_records.pop(key, None)
            else:
                self.pool_records[key] = body
        others.append((HEAD, seal(orjson.dumps(self._head()))))
        self.uncached.update(others)
        return table + others

    def has_changes(self) -> bool:
        return (
            self.taken != self.task.join.taken
            or self.table_log.buried < self.table_log.first
            or any(window.unsaved for window in self.task.open_windows.by_name.values())
        )

    def checkpoint(self, journal_offset: int) -> None:
        """Bring the directory up to the commit that ended just before this offset."""
        join = self.task.join
        self.store.spill(join, join.clocks.newest_ms, self.uncached, journal_offset)
        self.uncached = {}

    def close(self) -> None:
        self.store.close()

    def _table_changes(self) -> list[Change]:
        join, changes = self.task.join, []
        self.taken = join.taken
        horizon = join.clocks.newest_ms
        if entries := join.table.changes():
            times = np.array(horizon, "<i8").tobytes()
            change = pack([times, entries, join.predictions.changes(), join.labels.changes()])
            changes = list(self.table_log.append(change, horizon))
        return [*changes, *self.table_log.bury(join.clocks.cutoff_ms)]

    def _window_changes(self) -> list[Change]:
        changes: list[Change] = []
        windows = {window.number: window for window in self.task.open_windows.by_name.values()}
        for number in self.window_logs.keys() - windows.keys():
            changes += self.window_logs.pop(number).bury_all()
            changes.append((header_key(number), None))
        for number, window in windows.items():
            if window.unsaved:
                log = self.window_logs.setdefault(number, SegmentLog(header_key(number) + b"/"))
                header, change = window.changes()
                if change is not None:
                    changes += log.append(change, [window.pairs_seen - 1])
                changes += log.bury([header["first_held"]])
                body = orjson.dumps(header | {"log": log.save()})
                changes.append((header_key(number), seal(body)))
        return changes

    def _head(self) -> dict[str, Any]:
        join, windows = self.task.join, self.task.open_windows
        return {
            "config": fingerprint(self.task.settings),
            "pooled": self.task.settings.output.pooled,
            "inputs": self.inputs,
            "counts": self.task.counts(),
            "taken": join.taken,
            "newest_ms": join.clocks.newest_ms,
            "cutoff_ms": join.clocks.cutoff_ms,
            "rows_made": [join.predictions.rows_made(), join.labels.rows_made()],
            "table_log": self.table_log.save(),
            "windows": len(self.window_logs),
            "windows_opened": windows.opened,
            "seats_given": windows.seats_given,
            "left_out": windows.left_out,
            "pool_records": len(self.pool_records),
        }


def header_key(number: int) -> bytes:
    return b"%b%d" % (WINDOW, number)
