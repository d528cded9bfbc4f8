"""The join table's sorted runs beside RocksDB, on the same entries.

RocksDB gets what suits it best: values as short as ours, one fully compacted level, small blocks,
batched reads and no block cache to fill. Both read from the operating system's page cache.
"""

import shutil
import time
from pathlib import Path

import numpy as np
import rocksdict

from benchmarks.streaming import sizes
from benchmarks.streaming.bench import PARTITIONS, Bench, expect, print_table, ratio
from worker.config import Settings
from worker.core.ids import digest
from worker.core.join.generation import Generation
from worker.core.processor import Processor
from worker.core.record import PREDICTION, Record
from worker.state.partition import spill_threshold_bytes
from worker.state.store import Store

LOOKUPS, BATCH = 1_000_000, 1000
VALUE_BYTES = 16  # flags, time, row and score
GAP_MS = 400


def runs(folder: Path, ids: list[bytes], batches: list[list[bytes]]) -> tuple[float, int]:
    """CPU seconds for the lookups, and bytes on disk."""
    settings, store = Settings.model_validate({"join": {"max_delay": "3650d"}}), Store(folder, "")
    store.open()
    join, scores = Processor(settings, 0, store).join, np.random.default_rng(0).random(len(ids))
    for start in range(0, len(ids), BATCH):
        rows = range(start, min(start + BATCH, len(ids)))
        join.take([Record(PREDICTION, 0, n * GAP_MS, ids[n], score=scores[n]) for n in rows])
        if join.table.bytes_unspilled() > spill_threshold_bytes(settings, PARTITIONS) or (
            rows.stop == len(ids)
        ):
            join.table.forget_changes()
            store.spill(join, join.clocks.newest_ms)
    joined, began = [b"".join(batch) for batch in batches], time.process_time()
    for batch, digests in zip(batches, joined, strict=True):
        store.look_up(digests)(found := Generation())
        expect("The number of entries found", len(found), len(batch))
    seconds = time.process_time() - began
    return seconds, sum(path.stat().st_size for path in folder.glob("*.run"))


def rocksdb(
    folder: Path, ids: list[bytes], batches: list[list[bytes]], mmap: bool
) -> tuple[float, int]:
    blocks = rocksdict.BlockBasedOptions()
    blocks.set_bloom_filter(10, False)
    blocks.set_block_size(1024)
    options = rocksdict.Options(raw_mode=True)
    options.set_block_based_table_factory(blocks)
    options.set_compression_type(rocksdict.DBCompressionType.none())
    options.set_allow_mmap_reads(mmap)
    database = rocksdict.Rdict(str(folder), options)
    random = np.random.default_rng(0)
    for key in sorted(map(digest, ids)):
        database[key] = random.bytes(VALUE_BYTES)
    database.compact_range(None, None)
    reading = rocksdict.ReadOptions()
    reading.fill_cache(False)
    began = time.process_time()
    for batch in batches:
        found = database.get(batch, read_opt=reading)
        expect("The number of entries not found", found.count(None), 0)
    seconds = time.process_time() - began
    database.close()
    return seconds, sizes.directory_bytes(folder)


def measure(bench: Bench) -> None:
    count, random = bench.scaled(bench.waiting) // PARTITIONS, np.random.default_rng(0)
    ids = [b"%d" % number for number in range(count)]
    batches = [
        [digest(ids[n]) for n in random.choice(count, BATCH, replace=False)]
        for _ in range(bench.scaled(LOOKUPS // BATCH))
    ]
    folder = bench.folder(bench.new_name("store"))
    figures = {
        "Sorted runs": runs(folder / "runs", ids, batches),
        "RocksDB": rocksdb(folder / "read", ids, batches, mmap=False),
        "RocksDB, mapped into memory": rocksdb(folder / "mapped", ids, batches, mmap=True),
    }
    shutil.rmtree(folder)
    ours, lookups = figures["Sorted runs"][0], BATCH * len(batches)
    print_table(
        f"Random lookups among one partition's {count:,} entries",
        ["Store", "CPU µs a lookup", "Against the runs", "Bytes an entry"],
        [
            [name, f"{seconds / lookups * 1e6:.1f}", ratio(seconds, ours), f"{size / count:.1f}"]
            for name, (seconds, size) in figures.items()
        ],
    )
