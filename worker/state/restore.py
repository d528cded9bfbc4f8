"""Rebuild a partition's state from its last checkpoint and the journal records after that."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import orjson

from worker.config import Settings
from worker.core.framing import FORMAT, DamagedStateError, format_of, unframe, unpack
from worker.core.pool.shard.shard import Shard
from worker.core.processor import Processor
from worker.core.windows.names import name_in_header
from worker.state import format1
from worker.state.compatibility import check_takeover
from worker.state.journal import COUNTS, HEAD, POOL, TABLE, ChunkReader
from worker.state.partition import PartitionState
from worker.state.resume import read_resume_point
from worker.state.store import Store
from worker.state.table import TableLog, horizon_in
from worker.state.tail import Tail


class _Commit:
    """The last commit in these records, which it brings up to date from their tail."""

    def __init__(self, records: dict[bytes, bytes]) -> None:
        self.records, self.tail = records, Tail()
        self.head: dict[str, Any] = orjson.loads(unframe(records[HEAD])) if HEAD in records else {}
        self.in_tail = self.tail.restore(records, self.head.get("tail", 0))
        if "tail" in self.head:  # from format 3
            self.head |= orjson.loads(unframe(records[COUNTS]))
        self.table_log = TableLog(self.head["table_log"] if self.head else None, self.in_tail)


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
            table_log = _Commit(dict(self._records)).table_log
            self._table = ChunkReader(known=table_log.chunks.end)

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
            last, state = _Commit(self._records), self._state
            bodies = {key: unframe(value) for key, value in last.records.items()}
            if not (head := last.head):
                if bodies or not self._table.covers(state.table_log.chunks):
                    raise DamagedStateError("the head record is missing")
                return state
            check_takeover(head["config"], self._settings)
            state.tail, state.table_log = last.tail, last.table_log
            state.commits = head.get("commits", 0)
            self._resume_join(head)
            self._resume_windows(head, last)
            self._resume_shard(head, last)
            pool = {key[len(POOL) :]: body for key, body in bodies.items() if key.startswith(POOL)}
            if len(pool) != head["pool_records"]:
                raise DamagedStateError("the pool's records are not those of the last commit")
            state.pool_records = pool
            state.resume_from = read_resume_point(head["inputs"])
        return state

    def _apply_table(self, change: bytes, version: int) -> None:
        join, parts = self._state.processor.join, iter(unpack(change))
        for times, entries, predictions, labels in zip(*[parts] * 4, strict=True):
            horizon = horizon_in(times)
            if version == 1:
                self.entries += format1.apply_entries(entries, join.table)
                predictions, labels = map(format1.timeline_changes, (predictions, labels))
            else:
                self.entries += join.table.apply(entries)
            join.predictions.apply(predictions)
            join.labels.apply(labels)
            if join.table.bytes_unspilled() > self._spill_bytes:
                self._state.store.spill(join, horizon)

    def _resume_join(self, head: dict[str, Any]) -> None:
        state, join = self._state, self._state.processor.join
        if not self._table.covers(state.table_log.chunks):
            raise DamagedStateError("some of the join table's chunks are missing")
        for change in state.table_log.in_tail:
            self._apply_table(change, FORMAT)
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

    def _resume_windows(self, head: dict[str, Any], last: _Commit) -> None:
        windows = self._state.processor.open_windows
        windows.opened, windows.positions_given = head["windows_opened"], head["seats_given"]
        windows.left_out = head["left_out"]
        stored = self._state.window_logs.restore(last.records, last.in_tail, head["windows"])
        for number, header, changes in stored:
            name = name_in_header(header)
            window = windows.new_window(name, number, header["origin"])
            window.restore(header, changes)
            windows.adopt(window, window.last_pair_ms)

    def _resume_shard(self, head: dict[str, Any], last: _Commit) -> None:
        shard, count = self._state.shard, head.get("pooled_windows", 0)
        shard.restore(head.get("shard", shard.save()))  # format 1 has none
        for stored in self._state.pooled_logs.restore(last.records, last.in_tail, count):
            shard.restore_window(*stored)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise DamagedStateError(f"a record is malformed ({error})") from error
