"""One partition's RocksDB databases: the join's state on disk, and a cache of its journal.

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
from worker.core.join.join import Join
from worker.state import rocks
from worker.state.bloom import BloomFilter
from worker.state.rocks import DamagedDirectoryError
from worker.state.shards import Shards

_INDEX: Final = b"index"
_JOURNAL: Final = b"journal/"
_HASHES: Final = b"hashes/"
_STATUSES: Final = b"marks/"
_ROWS: Final = b"rows/"
_PAGE: Final = struct.Struct(">BQ")
_SPILL: Final = struct.Struct(">QQ")
_BLOOM_BYTES: Final = 16 * 2**20


class Store:
    """Raises `DamagedDirectoryError` when its files cannot be trusted; `wipe` it then.

    `owner` names the journal that it is a cache of. `journal_offset` is the first journal
    record that it does not reflect.
    """

    def __init__(self, directory: Path, owner: str) -> None:
        self.directory = directory
        self.owner = owner
        self.journal_offset = 0
        self._spills = 0
        self._meta = rocks.Database(directory / "meta", create=False)
        self._shards = Shards(directory, [])
        self._bloom = BloomFilter(0, _BLOOM_BYTES)

    def open(self) -> None:
        label = self.directory / "owner.json"
        with rocks.disk_errors(self.directory):
            self.directory.mkdir(parents=True, exist_ok=True)
            is_new = not any(self.directory.iterdir())
            if not is_new:
                self._check_owner(label)
            self._meta = rocks.Database(self.directory / "meta", create=is_new)
            with self._meta.use() as meta:
                index = orjson.loads(meta.get(_INDEX) or b"{}")
            if is_new:
                label.write_bytes(orjson.dumps({"format": FORMAT, "owner": self.owner}))
            self.journal_offset = index.get("journal_offset", 0)
            self._spills = index.get("spills", 0)
            self._shards = Shards(self.directory, index.get("epochs", []))
            self._shards.open()
            self._rebuild_bloom()

    def close(self) -> None:
        self._shards.close()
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
            return dict(self._scan(_JOURNAL))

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
            self._spills += 1
            before = self._shards.live[:1]
            shard, hashes = self._shards.spill(
                join.table, horizon, join.clocks.cutoff_ms, self._spills
            )
            batch[_HASHES + _SPILL.pack(shard.number, self._spills)] = hashes
            oldest = self._shards.live[0]
            dropped = bool(before) and before[0] is not oldest
            if dropped:
                batch.delete_range(_HASHES, _HASHES + _SPILL.pack(oldest.number, 0))

            for side, timeline in enumerate((join.predictions, join.labels)):
                for number, statuses, rows in timeline.spill():
                    page = _PAGE.pack(side, number)
                    _put(batch, _STATUSES + page, statuses)
                    if statuses is None or rows is not None:
                        _put(batch, _ROWS + page, rows)
            for key, value in (records or {}).items():
                _put(batch, _JOURNAL + key, value)
            if journal_offset is not None:
                self.journal_offset = journal_offset
            index: dict[str, Any] = {"journal_offset": self.journal_offset, "spills": self._spills}
            batch[_INDEX] = orjson.dumps(index | {"epochs": self._shards.save()})
            with self._meta.use() as meta:
                meta.write(batch)
                meta.flush_wal(True)

            if dropped:
                self._shards.remove_dropped()
                with self._meta.use() as meta:
                    meta.compact_range(None, None)
            if dropped or self._bloom.should_grow_for(self._entries()):
                self._rebuild_bloom()
            else:
                self._bloom.add(hashes)

    # The join's cold store.

    def might_hold(self, hashes: bytes) -> list[int]:
        positions: list[int] = self._bloom.might_hold(hashes)
        return positions

    def entries(self, keys: list[bytes]) -> list[bytes | None]:
        with rocks.disk_errors(self.directory):
            return self._shards.get(keys)

    def page_rows(self, side: int, number: int) -> bytes:
        with rocks.disk_errors(self.directory), self._meta.use() as meta:
            rows: bytes | None = meta.get(_ROWS + _PAGE.pack(side, number))
        if rows is None:
            raise DamagedDirectoryError("a page of a timeline is missing")
        return rows

    def _check_owner(self, label: Path) -> None:
        try:
            written = orjson.loads(label.read_bytes())
            version, owner = int(written["format"]), written["owner"]
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            raise DamagedDirectoryError(f"{label.name} is missing or unreadable") from None
        if version > FORMAT:
            raise newer_format(f"the state directory {self.directory}", version)
        if owner != self.owner:
            raise DamagedDirectoryError("it belongs to another journal")

    def _entries(self) -> int:
        return sum(shard.entries for shard in self._shards.live)

    def _rebuild_bloom(self) -> None:
        self._bloom = BloomFilter(self._entries(), _BLOOM_BYTES)
        if self._bloom.is_hopeless:
            return
        count = 0
        for _, hashes in self._scan(_HASHES):
            self._bloom.add(hashes)
            count += len(hashes) // 4
        if count != self._entries():
            raise DamagedDirectoryError("the list of the join table's IDs is incomplete")

    def _scan(self, prefix: bytes) -> Generator[tuple[bytes, bytes], None, None]:
        with self._meta.use() as meta:
            yield from rocks.scan(meta, prefix)


def _put(batch: rocksdict.WriteBatch, key: bytes, value: bytes | None) -> None:
    if value is None:
        batch.delete(key)
    else:
        batch.put(key, value)
