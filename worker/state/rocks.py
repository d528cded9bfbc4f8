"""RocksDB as this worker uses it: raw bytes, bounded memory and open files, two kinds of error."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import ClassVar, Final

import rocksdict
import structlog

from worker import descriptors
from worker.core.framing import DamagedStateError
from worker.errors import WorkerError
from worker.logs import RateLimit

_BLOCK_CACHE_BYTES: Final = 8 * 2**20  # for all partitions; few values are read twice
_OUT_OF_ROOM: Final = ("No space left", "File too large", "quota exceeded")
_SPARE_SHARE: Final = 0.3  # of the descriptors, for Kafka's clients and for compactions

log = structlog.get_logger()

_opening: Final = threading.Semaphore(8)  # or all restores would count on the same spare files


class DamagedDirectoryError(DamagedStateError):
    """Files fail their checksums, are missing, or do not belong. The journal can replace them."""


@cache
def _block_cache() -> rocksdict.Cache:
    return rocksdict.Cache(_BLOCK_CACHE_BYTES)


def options() -> rocksdict.Options:
    blocks = rocksdict.BlockBasedOptions()
    blocks.set_block_cache(_block_cache())

    chosen = rocksdict.Options(raw_mode=True)
    chosen.set_block_based_table_factory(blocks)
    chosen.set_compression_type(rocksdict.DBCompressionType.lz4())
    chosen.set_compaction_style(rocksdict.DBCompactionStyle.universal())
    chosen.set_write_buffer_size(2 * 2**20)
    chosen.set_manifest_preallocation_size(2**16)
    chosen.set_max_manifest_file_size(2**20)
    chosen.set_max_log_file_size(2**20)
    chosen.set_keep_log_file_num(1)
    chosen.set_stats_dump_period_sec(0)
    return chosen


class Database:
    """An open database holds about ten files. When few are left, those idle longest are closed.

    One thread at a time may use it. Whatever it writes must be durable by the end of the `use`.
    """

    _lock: ClassVar = threading.Lock()
    _idle: ClassVar[dict["Database", rocksdict.Rdict]] = {}  # the least recently used first
    _warnings: ClassVar = RateLimit(3600)

    def __init__(self, path: Path, *, create: bool) -> None:
        self._path = path
        self._create = create

    @contextmanager
    def use(self) -> Iterator[rocksdict.Rdict]:
        with self._lock:
            opened = self._idle.pop(self, None)
        if opened is None:
            opened = self._open()
        try:
            yield opened
        finally:
            with self._lock:
                self._idle[self] = opened

    def file_bytes(self) -> int:
        """Of all but the latest writes, with what has been deleted and not yet compacted away."""
        with self.use() as opened:
            return opened.property_int_value("rocksdb.total-sst-files-size") or 0

    def compact(self) -> None:
        """Free the disk of all that has been deleted or replaced. It reads the whole database."""
        with self.use() as opened:
            opened.compact_range(None, None)

    def close(self) -> None:
        with self._lock:
            opened = self._idle.pop(self, None)
        if opened is not None:
            _close(opened)

    @classmethod
    def make_room(cls) -> None:
        """Call it before adding files."""
        with cls._lock:  # held while one closes, or its owner could open it a second time
            while cls._idle and descriptors.spare() < _SPARE_SHARE * descriptors.limit():
                _close(cls._idle.pop(next(iter(cls._idle))))
                if cls._warnings.allows():
                    log.warning(
                        "few file descriptors, so the state directory is slower",
                        limit=descriptors.limit(),
                        remedy="raise the hard limit (ulimit -Hn) to 50 for each partition",
                    )

    def _open(self) -> rocksdict.Rdict:
        if not self._create and not (self._path / "CURRENT").is_file():
            raise DamagedDirectoryError(f"{self._path.name} is missing")
        chosen = options()
        chosen.create_if_missing(self._create)
        with _opening:
            self.make_room()
            opened = rocksdict.Rdict(str(self._path), chosen, {"default": options()})
        self._create = False
        return opened


def _close(database: rocksdict.Rdict) -> None:
    with suppress(Exception):  # all that matters has been synced; a damaged one fails to flush
        database.close()


def scan(database: rocksdict.Rdict, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The values under a prefix, with the rest of each key. Unlike `items`, it reports damage."""
    cursor = database.iter()
    try:
        cursor.seek(prefix)
        while cursor.valid() and (key := cursor.key()).startswith(prefix):
            yield key[len(prefix) :], cursor.value()
            cursor.next()
        cursor.status()
    finally:
        del cursor  # a traceback that held it would keep the database locked


@contextmanager
def disk_errors(directory: Path) -> Iterator[None]:
    """Tell damage, which a rebuild mends, from a failure of the machine, which deletes nothing."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception and not isinstance(error, OSError):  # rocksdict's type
            raise
        text = str(error)
        if descriptors.is_shortage(error) or descriptors.have_run_out():
            raise descriptors.shortage() from None
        if isinstance(error, OSError):
            is_damage = isinstance(error, FileNotFoundError) and not directory.exists()
        else:
            is_damage = "IO error" not in text or "No such file" in text
        is_full = any(words in text for words in _OUT_OF_ROOM)
        if is_damage and not is_full:
            raise DamagedDirectoryError(text) from None
        remedy = "free some disk space, or point" if is_full else "point"
        raise WorkerError(
            f"cannot write the state directory {directory}: {text}; nothing is lost: "
            f"{remedy} state.dir at a writable disk with room"
        ) from None
