"""One partition's state on disk: the join table in sorted runs, and all else in RocksDB.

That is the timelines' pages, a cache of the journal's other records, and the list of the runs.
Only committed state is written here. The table may be ahead of the stored journal offset, after
a crash in the middle of a spill or a restore; reading the journal from that offset mends it,
because applying a change twice does no harm.
"""

import shutil
import struct
from collections.abc import Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, Final

import orjson
import rocksdict

from worker.core.framing import FORMAT, newer_format
from worker.core.join.generation import Generation
from worker.core.join.join import Join
from worker.core.record import NO_TIME
from worker.state import format1, rocks
from worker.state.rocks import DamagedDirectoryError
from worker.state.runs import Runs

_INDEX: Final = b"index"
_JOURNAL: Final = b"journal/"
_STATUSES: Final = b"marks/"
_ROWS: Final = b"rows/"
_PAGE: Final = struct.Struct(">BQ")
_SHRUNK_BY: Final = 4  # more than steady traffic varies, as runs are deleted whole
_BYTES_WORTH_COMPACTING: Final = 2**20


class Store:
    """Raises `DamagedDirectoryError` when its files cannot be trusted; `wipe` it then.

    `owner` names the journal that it is a cache of. `journal_offset` is the first journal
    record that it does not reflect.
    """

    def __init__(self, directory: Path, owner: str) -> None:
        self.directory = directory
        self.owner = owner
        self.journal_offset = 0
        self._meta = rocks.Database(directory / "meta", create=False)
        self._runs = Runs(directory)
        self._record_bytes: dict[bytes, int] = {}
        self._peak_bytes = 0  # since the last compaction

    def open(self) -> None:
        label = self.directory / "owner.json"
        with rocks.disk_errors(self.directory):
            self.directory.mkdir(parents=True, exist_ok=True)
            is_new = not any(self.directory.iterdir())
            version = None if is_new else self._check_owner(label)
            self._meta = rocks.Database(self.directory / "meta", create=is_new)
            with self._meta.use() as meta:
                index = orjson.loads(meta.get(_INDEX) or b"{}")
            if version != FORMAT:  # first, so that no earlier release reads half an upgrade
                draft = label.with_suffix(".draft")
                draft.write_bytes(orjson.dumps({"format": FORMAT, "owner": self.owner}))
                draft.replace(label)
            self.journal_offset = index.get("journal_offset", 0)
            self._runs.open(index.get("runs", []))
            if "epochs" in index:
                self._upgrade(index["epochs"])
            for shard in self.directory.glob("table-*"):
                shutil.rmtree(shard)

    def close(self) -> None:
        self._meta.close()

    def wipe(self) -> None:
        self.close()
        with rocks.disk_errors(self.directory):
            if self.directory.exists():
                shutil.rmtree(self.directory)

    def load(self, join: Join) -> dict[bytes, bytes]:
        """Give the join its timelines, and return the journal's records other than the table's."""
        with rocks.disk_errors(self.directory):
            for side, timeline in enumerate((join.predictions, join.labels)):
                with closing(self._scan(_STATUSES + bytes([side]))) as pages:
                    timeline.load((int.from_bytes(number), statuses) for number, statuses in pages)
            records = dict(self._scan(_JOURNAL))
            self._record_bytes = {key: len(value) for key, value in records.items()}
            self._peak_bytes = max(self._live_bytes(), self._meta.file_bytes())
        return records

    def spill(
        self,
        join: Join,
        horizon: list[int],
        records: Mapping[bytes, bytes | None] | None = None,
        journal_offset: int | None = None,
    ) -> None:
        """Write out the join's memory tier, whose times are at most `horizon`.

        With the journal's other `records` that have changed, and its offset, it is a checkpoint.
        """
        with rocks.disk_errors(self.directory):
            batch = rocksdict.WriteBatch(raw_mode=True)
            self._runs.add(join.table.spill(), horizon, join.clocks.cutoff_ms)
            for side, timeline in enumerate((join.predictions, join.labels)):
                for number, statuses, rows in timeline.spill():
                    page = _PAGE.pack(side, number)
                    _put(batch, _STATUSES + page, statuses)
                    if statuses is None or rows is not None:
                        _put(batch, _ROWS + page, rows)
            for key, value in (records or {}).items():
                _put(batch, _JOURNAL + key, value)
                if value is None:
                    self._record_bytes.pop(key, None)
                else:
                    self._record_bytes[key] = len(value)
            if journal_offset is not None:
                self.journal_offset = journal_offset
            self._write_index(batch)
            self._compact_if_shrunk()

    # The join's cold store.

    def fetch(self, digests: bytes, generation: Generation) -> None:
        with rocks.disk_errors(self.directory):
            self._runs.fetch(digests, generation)

    def page_rows(self, side: int, number: int) -> bytes:
        with rocks.disk_errors(self.directory), self._meta.use() as meta:
            rows: bytes | None = meta.get(_ROWS + _PAGE.pack(side, number))
        if rows is None:
            raise DamagedDirectoryError("a page of a timeline is missing")
        return rows

    def _write_index(self, batch: rocksdict.WriteBatch) -> None:
        batch[_INDEX] = orjson.dumps(
            {"journal_offset": self.journal_offset, "runs": self._runs.save()}
        )
        with self._meta.use() as meta:
            meta.write(batch)
            meta.flush_wal(True)
        self._runs.remove_dropped()

    def _compact_if_shrunk(self) -> None:
        """RocksDB frees deleted values only as writes push it to, which thin traffic never does."""
        live = self._live_bytes()
        self._peak_bytes = max(self._peak_bytes, live)
        if self._peak_bytes > max(_SHRUNK_BY * live, _BYTES_WORTH_COMPACTING):
            self._meta.compact()
            self._peak_bytes = live

    def _live_bytes(self) -> int:
        """The runs stand for the timelines too, since no row outlives its entry."""
        return self._runs.entry_bytes() + sum(self._record_bytes.values())

    def _upgrade(self, shards: list[dict[str, Any]]) -> None:
        """Turn format 1's table into runs. If it is cut short, it starts again."""
        for shard in shards:
            for generation in format1.shard_entries(self.directory, shard):
                self._runs.add(generation, shard["horizon"], [NO_TIME, NO_TIME])
                self._runs.remove_dropped()
        batch = rocksdict.WriteBatch(raw_mode=True)
        batch.delete_range(b"hashes/", b"hashes0")
        self._write_index(batch)

    def _check_owner(self, label: Path) -> int:
        """Returns the directory's format."""
        try:
            written = orjson.loads(label.read_bytes())
            version, owner = int(written["format"]), written["owner"]
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            raise DamagedDirectoryError(f"{label.name} is missing or unreadable") from None
        if version > FORMAT:
            raise newer_format(f"the state directory {self.directory}", version)
        if owner != self.owner:
            raise DamagedDirectoryError("it belongs to another journal")
        return version

    def _scan(self, prefix: bytes) -> Generator[tuple[bytes, bytes], None, None]:
        with self._meta.use() as meta:
            yield from rocks.scan(meta, prefix)


def _put(batch: rocksdict.WriteBatch, key: bytes, value: bytes | None) -> None:
    if value is None:
        batch.delete(key)
    else:
        batch.put(key, value)
