"""A processor that keeps nothing: its cold store is temporary files that have no names."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Final, Self

from worker.config import Settings
from worker.core.join.cold import Lookup
from worker.core.join.generation import Generation
from worker.core.join.join import Join
from worker.core.processor import NO_LIMIT, Processor
from worker.core.record import Record
from worker.errors import WorkerError
from worker.state.partition import spill_threshold_bytes
from worker.state.shelf import Shelf

_SCHEMA: Final = """
    PRAGMA journal_mode = OFF;
    PRAGMA temp_store = FILE;
    CREATE TABLE pages (key INTEGER PRIMARY KEY, rows BLOB);
"""
_SPILL_BYTES_A_SHELF_ENTRY: Final = 32  # so the least shelf holds about four full memory tiers
_MAX_SPILL_BYTES_OF_ROWS: Final = 4 * 2**20  # they are seldom read back, and this stays in a cache
_MAX_SHELF_ENTRIES: Final = 2**26  # a larger one's index would be wrong too often


class ScratchStore:
    """A cold store for one pass over a file. Each shelf goes once all that it holds has expired."""

    def __init__(self, spill_bytes: int) -> None:
        self._least_entries = spill_bytes // _SPILL_BYTES_A_SHELF_ENTRY
        self._shelves: list[tuple[Shelf, list[int]]] = []  # with the greatest time of each side
        self._pages = sqlite3.connect("")
        self._pages.executescript(_SCHEMA)

    def close(self) -> None:
        self._pages.close()
        for shelf, _ in self._shelves:
            with suppress(OSError):  # a write that failed is tried again
                shelf.close()

    def spill(self, join: Join) -> None:
        """Write out the join's memory tier."""
        with _explained():
            for side, timeline in enumerate((join.predictions, join.labels)):
                for number, statuses, rows in timeline.spill():
                    key = 2 * number + side
                    if statuses is None:
                        self._pages.execute("DELETE FROM pages WHERE key = ?", [key])
                    elif rows is not None:
                        self._pages.execute("REPLACE INTO pages VALUES (?, ?)", [key, rows])
            self._pages.commit()
            self._shelve(join.table.spill(), join.clocks.newest_ms, join.clocks.cutoff_ms)

    def look_up(self, digests: bytes) -> Lookup:
        return partial(self._fetch, digests)

    def page_rows(self, side: int, number: int) -> bytes:
        with _explained():
            query = "SELECT rows FROM pages WHERE key = ?"
            return bytes(self._pages.execute(query, [2 * number + side]).fetchone()[0])

    def _fetch(self, digests: bytes, generation: Generation) -> None:
        with _explained():
            for shelf, _ in reversed(self._shelves):
                digests = shelf.fetch(digests, generation)

    def _shelve(self, generation: Generation, horizon: list[int], cutoffs: list[int]) -> None:
        """Each shelf is half as large as all before it, so an ID is looked for on few."""
        shelves, count = self._shelves, len(generation)
        while shelves and all(map(int.__lt__, shelves[0][1], cutoffs)):
            shelves.pop(0)[0].close()
        if not (shelves and shelves[-1][0].has_room_for(count)):
            wanted = max(self._least_entries, sum(len(it) for it, _ in shelves) // 2)
            shelves.append((Shelf(max(count, min(wanted, _MAX_SHELF_ENTRIES))), []))
        shelf, newest_ms = shelves[-1]
        newest_ms[:] = horizon
        shelf.add(generation, *cutoffs)


class ScratchProcessor(Processor):
    """A processor for one pass over a file, as partition 0. Use it in a `with` block."""

    def __init__(self, settings: Settings, takes_rows: bool = False) -> None:
        self._spill_bytes = spill_threshold_bytes(settings, 1)
        self._store = ScratchStore(self._spill_bytes)
        super().__init__(settings, 0, self._store)
        self.join.takes_rows = takes_rows
        if takes_rows:
            self._spill_bytes = min(self._spill_bytes, _MAX_SPILL_BYTES_OF_ROWS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def take(self, records: list[Record], room: int = NO_LIMIT) -> int:
        taken, join = super().take(records, room), self.join
        for part in (join.table, join.predictions, join.labels):
            part.forget_changes()
        if join.table.bytes_unspilled() > self._spill_bytes:
            self._store.spill(join)
        return taken


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        raise WorkerError(
            f"cannot keep the join in a temporary file: {getattr(error, 'strerror', error)}; "
            "set TMPDIR to a disk with room"
        ) from None
