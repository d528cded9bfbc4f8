"""RocksDB as this worker uses it: raw bytes, bounded memory, and one kind of error."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Final

import rocksdict

from worker.errors import WorkerError
from worker.state.journal import DamagedStateError

_BLOCK_CACHE_BYTES: Final = 96 * 2**20  # for all partitions; holds indexes and filters too
_OUT_OF_ROOM: Final = ("No space left", "File too large", "quota exceeded")


@cache
def _block_cache() -> rocksdict.Cache:
    return rocksdict.Cache(_BLOCK_CACHE_BYTES)


def options() -> rocksdict.Options:
    blocks = rocksdict.BlockBasedOptions()
    blocks.set_block_cache(_block_cache())
    blocks.set_bloom_filter(10, False)
    blocks.set_cache_index_and_filter_blocks(True)
    blocks.set_index_type(rocksdict.BlockBasedIndexType.two_level_index_search())
    blocks.set_partition_filters(True)
    blocks.set_pin_top_level_index_and_filter(True)

    chosen = rocksdict.Options(raw_mode=True)
    chosen.set_block_based_table_factory(blocks)
    chosen.set_compression_type(rocksdict.DBCompressionType.none())
    # Keys are hashes, so every file overlaps every other; levels would rewrite them far more often.
    chosen.set_compaction_style(rocksdict.DBCompactionStyle.universal())
    chosen.set_level_zero_file_num_compaction_trigger(8)
    chosen.set_write_buffer_size(2 * 2**20)
    chosen.set_manifest_preallocation_size(2**16)
    chosen.set_max_manifest_file_size(2**20)
    chosen.set_max_log_file_size(2**20)
    chosen.set_keep_log_file_num(1)
    chosen.set_stats_dump_period_sec(0)
    return chosen


def open_database(path: Path, *, create: bool) -> rocksdict.Rdict:
    if not create and not (path / "CURRENT").is_file():
        raise DamagedStateError(f"{path.name} is missing")
    chosen = options()
    chosen.create_if_missing(create)
    return rocksdict.Rdict(str(path), chosen, column_families={"default": options()})


def close(database: rocksdict.Rdict) -> None:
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
    """Tell a disk that cannot be written, which is fatal, from damage, which a rebuild mends."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception and not isinstance(error, OSError):  # rocksdict's type
            raise
        deleted = isinstance(error, FileNotFoundError) and not directory.exists()
        refused = isinstance(error, OSError) and not deleted
        if refused or any(words in str(error) for words in _OUT_OF_ROOM):
            raise WorkerError(
                f"cannot write the state directory {directory}: {error}; nothing is lost: "
                "free some disk space, or point state.dir at a writable disk with room"
            ) from None
        raise DamagedStateError(str(error)) from None
