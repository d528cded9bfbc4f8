"""One partition's state on disk.

    owner.json   the directory's format, and the journal that it is a cache of
    N.run        the join table, in sorted runs
    state.db     the timelines' pages, the journal's other records, and the index of the runs

Only committed state is written here. The table may be ahead of the stored journal offset, after
a crash in the middle of a spill or a restore; reading the journal from that offset mends it,
because applying a change twice does no harm.
"""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Final

import orjson
import structlog

from worker.core.framing import FORMAT, newer_format
from worker.core.join.cold import Lookup
from worker.core.join.join import Join
from worker.state.database import Database
from worker.state.errors import DamagedDirectoryError, disk_errors
from worker.state.runs import Runs

_INDEX: Final = b"index"
_JOURNAL: Final = b"journal/"
_STATUSES: Final = b"statuses/"
_ROWS: Final = b"rows/"
_DELETED_BYTES_A_SPILL: Final = 8 * 2**20  # of rows, besides as many as it writes

log = structlog.get_logger()


class Store:
    """A partition's folder in the state directory: its last checkpoint, and the join's cold store.

    `owner` names the journal that it is a cache of. `journal_offset` is the first journal record
    that it does not reflect. It holds no file open between calls, and raises
    `DamagedDirectoryError` when its files cannot be trusted; `wipe` it then.
    """

    def __init__(self, directory: Path, owner: str) -> None:
        self.directory = directory
        self.owner = owner
        self.journal_offset = 0
        self._label = directory / "owner.json"
        self._database = Database(directory / "state.db")
        self._runs = Runs(directory)
        self._unloaded: dict[bytes, bytes] = {}  # from `open` until `load`
        self._stale: dict[bytes, int] = {}  # the sizes of dropped pages' rows, yet to be deleted

    def open(self) -> None:
        """Take up the last checkpoint. With none of this format, start from nothing."""
        with disk_errors(self.directory):
            if self.directory.exists() and any(self.directory.iterdir()) and self._is_outdated():
                log.info("upgrading the state directory from the journal", path=str(self.directory))
                self.wipe()
            if not self._label.exists():
                self.directory.mkdir(parents=True, exist_ok=True)
                self._database.create()
                self._label.write_bytes(orjson.dumps({"format": FORMAT, "owner": self.owner}))
            self._unloaded = self._database.load(but=_ROWS)
            self._stale = {
                key: size
                for key, size in self._database.sizes.items()
                if key.startswith(_ROWS) and _STATUSES + key[len(_ROWS) :] not in self._unloaded
            }
            index = orjson.loads(self._unloaded.get(_INDEX, b"{}"))
            self.journal_offset = index.get("journal_offset", 0)
            self._runs.open(index.get("runs", []))

    def wipe(self) -> None:
        with disk_errors(self.directory):
            if self.directory.exists():
                shutil.rmtree(self.directory)

    def load(self, join: Join) -> dict[bytes, bytes]:
        """Give the join its timelines, and return the journal's records other than the table's."""
        values, self._unloaded = self._unloaded, {}
        for side, timeline in enumerate((join.predictions, join.labels)):
            pages = _under(b"%b%d/" % (_STATUSES, side), values)
            timeline.load((int(number), statuses) for number, statuses in pages.items())
        return _under(_JOURNAL, values)

    def spill(
        self,
        join: Join,
        horizon: list[int],
        records: Mapping[bytes, bytes | None] | None = None,
        journal_offset: int | None = None,
        is_last: bool = False,
    ) -> None:
        """Write out the join's memory tier, whose times are at most `horizon`.

        With the journal's other `records` that have changed, and its offset, it is a checkpoint.
        """
        changes = {_JOURNAL + key: value for key, value in (records or {}).items()}
        changes |= self._page_changes(join)
        if journal_offset is not None:
            self.journal_offset = journal_offset
        with disk_errors(self.directory):
            self._runs.add(join.table.spill(), horizon, join.clocks.cutoff_ms, is_last)
            index = {"journal_offset": self.journal_offset, "runs": self._runs.save()}
            self._database.write(changes | {_INDEX: orjson.dumps(index)})
            self._runs.remove_dropped()

    def look_up(self, digests: bytes) -> Lookup:
        return self._runs.look_up(digests)

    def page_rows(self, side: int, number: int) -> bytes:
        with disk_errors(self.directory):
            return self._database.read(b"%b%d/%d" % (_ROWS, side, number))

    def _page_changes(self, join: Join) -> dict[bytes, bytes | None]:
        """SQLite moves a byte for each that it gives back, so only so many rows are deleted."""
        changes: dict[bytes, bytes | None] = {}
        share = _DELETED_BYTES_A_SPILL
        for side, timeline in enumerate((join.predictions, join.labels)):
            for number, statuses, rows in timeline.spill():
                page = b"%d/%d" % (side, number)
                changes[_STATUSES + page] = statuses
                if rows is not None:
                    changes[_ROWS + page] = rows
                    self._stale.pop(_ROWS + page, None)
                    share += len(rows)
                elif statuses is None and _ROWS + page in self._database.sizes:
                    self._stale[_ROWS + page] = self._database.sizes[_ROWS + page]
        while self._stale and share > 0:
            key, size = self._stale.popitem()
            changes[key] = None
            share -= size
        return changes

    def _is_outdated(self) -> bool:
        """Whether an earlier release wrote it. Raises if it is not for this worker at all."""
        try:
            written = orjson.loads(self._label.read_bytes())
            version, owner = int(written["format"]), written["owner"]
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            raise DamagedDirectoryError(f"{self._label.name} is missing or unreadable") from None
        if version > FORMAT:
            raise newer_format(f"the state directory {self.directory}", version)
        if owner != self.owner:
            raise DamagedDirectoryError("it belongs to another journal")
        return version < FORMAT


def _under(prefix: bytes, values: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
    return {key[len(prefix) :]: value for key, value in values.items() if key.startswith(prefix)}
