"""Rebuild a partition's state from its last checkpoint and the journal records after that."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import orjson

from worker.config import Settings
from worker.core.framing import DamagedStateError, format_of, unframe, unpack
from worker.core.pool.shard.shard import Shard
from worker.core.processor import Processor
from worker.core.windows.names import name_in_header
from worker.state import format1
from worker.state.compatibility import check_takeover
from worker.state.journal import HEAD, POOL, TABLE, ChunkLog, ChunkReader
from worker.state.partition import PartitionState
from worker.state.resume import read_resume_point
from worker.state.store import Store


class Restore:
    """One rebuilding of a partition's state, from its store and its journal.

    `apply` each committed record from the store's `journal_offset` to the end, then `finish`.
    The head says what must be there. Anything missing or malformed is a `DamagedStateError`.
    """

    def __init__(self, settings: Settings, partition: int, store: Store, spill_bytes: int) -> None:
        self.entries = 0
        self._settings = settings
        self._spill_bytes = spill_bytes
        self._state = PartitionState(Processor(settings, partition, store), store, Shard(settings))
        with _reading():
            self._records = store.load(self._state.processor.join)
            head = self._head()
            self._table = ChunkReader(known=head["table_log"]["end"] if head else 0)

    def apply(self, key: bytes, value: bytes | None) -> None:
        if not key.startswith(TABLE):
            self._state.uncached[key] = value
            if value is None:
                self._records.pop(key, None)
            else:
                self._records[key] = value
        elif value is not None:
            with _reading():
                change = self._table.read(int(key[len(TABLE) :]), value)
                if change is not None:
                    self._apply_table(change, format_of(value))

    def finish(self) -> PartitionState:
        with _reading():
            bodies = {key: unframe(value) for key, value in self._records.items()}
            head = self._head()
            if head is None:
                if bodies or not self._table.covers(self._state.table_log):
                    raise DamagedStateError("the head record is missing")
                return self._state
            check_takeover(head["config"], self._settings)
            self._resume_join(head)
            self._resume_windows(head)
            self._resume_shard(head)
            pool = {key[len(POOL) :]: body for key, body in bodies.items() if key.startswith(POOL)}
            if len(pool) != head["pool_records"]:
                raise DamagedStateError("the pool's records are not those of the last commit")
            self._state.pool_records = pool
            self._state.resume_from = read_resume_point(head["inputs"])
        return self._state

    def _head(self) -> dict[str, Any] | None:
        return orjson.loads(unframe(self._records[HEAD])) if HEAD in self._records else None

    def _apply_table(self, change: bytes, version: int) -> None:
        join = self._state.processor.join
        times, entries, predictions, labels = unpack(change)
        prediction_ms, label_ms = np.frombuffer(times, "<i8").tolist()
        if version == 1:
            self.entries += format1.apply_entries(entries, join.table)
            predictions, labels = map(format1.timeline_changes, (predictions, labels))
        else:
            self.entries += join.table.apply(entries)
        join.predictions.apply(predictions)
        join.labels.apply(labels)
        if join.table.bytes_unspilled() > self._spill_bytes:
            self._state.store.spill(join, [prediction_ms, label_ms])

    def _resume_join(self, head: dict[str, Any]) -> None:
        state, join = self._state, self._state.processor.join
        state.table_log = ChunkLog(TABLE, head["table_log"])
        if not self._table.covers(state.table_log):
            raise DamagedStateError("some of the join table's chunks are missing")
        join.counts = head["counts"]
        state.taken = join.taken = head["taken"]
        join.coverage = join.coverage | head.get("coverage", {})  # earlier formats have less
        join.clocks.restore(head)
        # An earlier format's entry can take its other half for a lifetime, which lives for another.
        until_ms = join.clocks.now_ms + 2 * join.clocks.lifetime_ms
        join.capitals_until_ms = head.get("capitals_until_ms", until_ms)
        join.spellings_until_ms = head.get("spellings_until_ms", until_ms)
        timelines = {"pending_predictions": join.predictions, "pending_labels": join.labels}
        state.settling = head.get("settling")  # from format 3
        for side, (counter, timeline) in enumerate(timelines.items()):
            unfinished = state.settling if timeline is join.predictions else None
            pending = timeline.resume(head["rows_made"][side], head["cutoff_ms"][side], unfinished)
            if pending != head["counts"][counter]:
                raise DamagedStateError(f"the records kept do not match the count of {counter}")

    def _resume_windows(self, head: dict[str, Any]) -> None:
        windows = self._state.processor.open_windows
        windows.opened, windows.positions_given = head["windows_opened"], head["seats_given"]
        windows.left_out = head["left_out"]
        stored = self._state.window_logs.restore(self._records, head["windows"])
        for number, header, changes in stored:
            name = name_in_header(header)
            window = windows.new_window(name, number, header["origin"])
            window.restore(header, changes)
            windows.adopt(window, window.last_pair_ms)

    def _resume_shard(self, head: dict[str, Any]) -> None:
        shard = self._state.shard
        shard.restore(head.get("shard", shard.save()))  # format 1 has none
        for stored in self._state.pooled_logs.restore(self._records, head.get("pooled_windows", 0)):
            shard.restore_window(*stored)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise DamagedStateError(f"a record is malformed ({error})") from error
