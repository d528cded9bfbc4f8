"""The join table on disk: up to two RocksDB databases, each dropped whole once it has expired.

Spills go to the newer shard. When the older one is gone and the newer one's first entries have
expired, a new shard starts. No key is ever deleted, and the disk holds at most about two
lifetimes of entries.
"""

import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Final

import rocksdict

from worker.core.join.table import Table
from worker.state import rocks

# Written first in every spill. RocksDB opens a database whose manifest was cut short as an
# earlier version of itself; this key shows that.
_SPILLS: Final = b""


@dataclass(slots=True)
class Shard:
    number: int
    first_horizon: list[int]  # the greatest time of each side at its first spill
    horizon: list[int]  # and at its latest
    spills: int = 0
    entries: int = 0


class Shards:
    """A spill is durable when it returns. The caller stores `save()` afterwards."""

    def __init__(self, directory: Path, saved: Sequence[dict[str, Any]]) -> None:
        self._directory = directory
        self._databases: dict[int, rocks.Database] = {}
        self.live = [Shard(**shard) for shard in saved]

    def open(self) -> None:
        self.remove_dropped()
        for shard in self.live:
            self._databases[shard.number] = rocks.Database(self._path(shard), create=False)
            with self._databases[shard.number].use() as database:
                if int(database.get(_SPILLS) or 0) < shard.spills:
                    raise rocks.DamagedDirectoryError("the join table has lost its latest files")

    def save(self) -> list[dict[str, Any]]:
        return [asdict(shard) for shard in self.live]

    def get(self, keys: list[bytes]) -> list[bytes | None]:
        values: list[bytes | None] = [None] * len(keys)
        wanted = list(range(len(keys)))
        for shard in reversed(self.live):
            if wanted:
                with self._databases[shard.number].use() as database:
                    found: Any = database.get([keys[index] for index in wanted])
                for index, value in zip(wanted, found, strict=True):
                    values[index] = value
                wanted = [index for index in wanted if values[index] is None]
        return values

    def spill(
        self, table: Table, horizon: list[int], cutoffs: list[int], spare_number: int
    ) -> tuple[Shard, bytes]:
        """Write the table's young entries as one sorted file. Returns where, and their hashes."""
        self.live = [shard for shard in self.live if not _passed(shard.horizon, cutoffs)]
        if not self.live or (len(self.live) == 1 and _passed(self.live[0].first_horizon, cutoffs)):
            self.live.append(Shard(spare_number, horizon, horizon))
            self._databases[spare_number] = rocks.Database(self._path(self.live[-1]), create=True)
        shard = self.live[-1]
        shard.horizon = list(map(max, shard.horizon, horizon))
        shard.spills += 1

        path = self._directory / "spill.sst"
        path.unlink(missing_ok=True)  # after a crash it may be a second name of an ingested file
        rocks.Database.make_room()
        writer = rocksdict.SstFileWriter(rocks.options())
        writer.open(str(path))
        writer[_SPILLS] = b"%d" % shard.spills
        hashes = table.spill(writer, *cutoffs)
        writer.finish()
        moving = rocksdict.IngestExternalFileOptions()
        moving.set_move_files(True)
        with self._databases[shard.number].use() as database:
            database.ingest_external_file([str(path)], moving)
        shard.entries += len(hashes) // 4
        return shard, hashes

    def remove_dropped(self) -> None:
        """Delete the files of shards that are not live."""
        for number in self._databases.keys() - {shard.number for shard in self.live}:
            self._databases.pop(number).close()
        for path in set(self._directory.glob("table-*")) - set(map(self._path, self.live)):
            shutil.rmtree(path)

    def close(self) -> None:
        while self._databases:
            self._databases.popitem()[1].close()

    def _path(self, shard: Shard) -> Path:
        return self._directory / f"table-{shard.number}"


def _passed(horizon: Sequence[int], cutoffs: Sequence[int]) -> bool:
    return all(time_ms < cutoff for time_ms, cutoff in zip(horizon, cutoffs, strict=True))
