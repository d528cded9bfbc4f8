# cython: auto_pickle=False, cdivision=True
"""A sorted run: a file of join-table entries that is written once, and read a block at a time.

    block 0, block 1, ...   entries in the order of their hashes, as in `core/join/codec.py`
    footer                  each block's size and checksum, a Bloom filter, and the dictionary

Digests are spread evenly, so an ID's block follows from its hash and needs no index. The footer
stays in memory, at three bytes an entry. So a lookup costs one small read, and most misses none.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

import cython
import numpy as np
from cython.cimports.cpython.bytearray import PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.stdint import uint32_t, uint64_t
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.buffer import AHEAD, ByteVector, prefer_huge_pages, prefetch_line
from cython.cimports.worker.core.ids import Digest, DigestPtr, append_digest, count_of, hash_of
from cython.cimports.worker.core.join.codec import EntryDecoder
from cython.cimports.worker.core.join.entry import EntryPtr
from cython.cimports.worker.core.join.generation import Generation
from cython.cimports.worker.state.bloom import BloomFilter
from cython.cimports.worker.state.reads import Reads
from cython.cimports.worker.state.run import BlockPtr
from cython.cimports.worker.state.run_writer import Slice, checksum_of

from worker.core.framing import DamagedStateError, unframe, unpack
from worker.state.errors import DamagedDirectoryError, disk_errors

HASHES: Final = 2**32


@cython.final
@cython.cclass
class Run:
    """A sorted run on disk, in which to look IDs up.

    It holds no file open between calls. Damage raises `DamagedDirectoryError`.
    """

    _path: Any
    _encoded_path: bytes
    _blocks: uint64_t
    _index: bytearray  # a `Block` for each
    _bloom: BloomFilter
    _decoder: EntryDecoder

    def __init__(self, path: Path, footer_start: int) -> None:
        self._path, self._encoded_path = path, os.fsencode(path)
        with _present(), path.open("rb") as file:
            file.seek(footer_start)
            footer = file.read()
        try:
            index, bloom, dictionary = unpack(unframe(footer))
            sizes, _ = np.frombuffer(index, "<u4").reshape(-1, 2).T
            self._bloom = BloomFilter(_in_huge_pages(bloom))
            self._decoder = EntryDecoder(dictionary, True)
        except (DamagedStateError, ValueError):
            raise self._damage() from None
        if not len(sizes) or sizes.sum() != footer_start:
            raise self._damage()
        self._blocks = len(sizes)
        starts = np.cumsum(sizes, dtype="<i8") - sizes
        blocks = np.column_stack([starts, np.frombuffer(index, "<i8")])
        self._index = _in_huge_pages(blocks.tobytes())

    def fetch_range(self, low: uint64_t, high: uint64_t, entries: Slice) -> None:
        """Append the entries whose hashes are at least `low`, and less than `high`."""
        first: BlockPtr = self._block_of(low)
        last: BlockPtr = self._block_of(high - 1)
        block: BlockPtr = first
        reads: Reads = Reads()
        reads.add(self._encoded_path, first.start, last.start + last.size - first.start)
        reads.begin()
        with _present():
            data: bytes = reads.result(0)
        try:
            while block <= last:
                start: cython.Py_ssize_t = block.start - first.start
                self._decoder.open(self._checked(data[start : start + block.size], block))
                entry: EntryPtr = self._decoder.next()
                while entry:
                    if low <= hash_of(entry.id) < high:
                        entries.append(entry)
                    entry = self._decoder.next()
                block += 1
        except ValueError:
            raise self._damage() from None

    @cython.cfunc
    def _likely(self, digests: bytes) -> ByteVector:
        """Those of the IDs that it may have."""
        likely: ByteVector = ByteVector()
        ids = cython.cast(DigestPtr, PyBytes_AS_STRING(digests))
        count: cython.Py_ssize_t = len(digests) // cython.sizeof(Digest)
        index: cython.Py_ssize_t
        for index in range(count):
            prefetch_line(self._bloom.word_of(ids[min(index + AHEAD, count - 1)]))
            if self._bloom.might_hold(ids[index]):
                prefetch_line(self._block_of(hash_of(ids[index])))
                append_digest(likely, ids[index])
        return likely

    @cython.cfunc
    def _find(self, id: Digest, data: bytes) -> EntryPtr:
        """Its entry in the block that was read for it, or NULL."""
        try:
            return self._decoder.find(self._checked(data, self._block_of(hash_of(id))), id)
        except ValueError:
            raise self._damage() from None

    @cython.cfunc
    @cython.exceptval(check=False)
    def _block_of(self, hash: uint32_t) -> BlockPtr:
        first: BlockPtr = cython.cast(BlockPtr, PyByteArray_AS_STRING(self._index))
        return first + (hash * self._blocks >> 32)

    @cython.cfunc
    def _checked(self, data: bytes, block: BlockPtr) -> bytes:
        if checksum_of(data) != block.checksum:
            raise self._damage()
        return data

    def _damage(self) -> DamagedDirectoryError:
        return DamagedDirectoryError(f"{self._path.name} fails its checksum")


@cython.final
@cython.cclass
class RunLookup:
    """A `Lookup` in sorted runs, given newest first. It begins to read their blocks at once."""

    _directory: Any
    _searches: list[tuple[Run, Any]]  # each run, and the IDs that it may have
    _reads: Reads

    def __init__(self, directory: Path, runs: Iterable[Run], digests: bytes) -> None:
        self._directory, self._searches, self._reads = directory, [], Reads()
        run: Run
        index: cython.Py_ssize_t
        for run in runs:
            likely: ByteVector = run._likely(digests)
            ids = cython.cast(DigestPtr, likely.data)
            for index in range(count_of(likely)):
                block: BlockPtr = run._block_of(hash_of(ids[index]))
                self._reads.add(run._encoded_path, block.start, block.size)
            self._searches.append((run, likely))
        self._reads.begin()

    def __call__(self, generation: Generation) -> None:
        run: Run
        likely: ByteVector
        index: cython.Py_ssize_t
        read: cython.Py_ssize_t = 0
        with disk_errors(self._directory), _present():
            for run, likely in self._searches:
                ids = cython.cast(DigestPtr, likely.data)
                for index in range(count_of(likely)):
                    ahead: Digest = ids[min(index + 4, count_of(likely) - 1)]
                    prefetch_line(run._block_of(hash_of(ahead)))
                    generation.prefetch_slot(hash_of(ahead))
                    entry: EntryPtr = run._find(ids[index], self._reads.result(read))
                    if entry:
                        generation.offer(entry)
                    read += 1


@cython.cfunc
def _in_huge_pages(data: bytes) -> bytearray:
    copy: bytearray = PyByteArray_FromStringAndSize(cython.NULL, len(data))
    prefer_huge_pages(PyByteArray_AS_STRING(copy), len(data))
    memcpy(PyByteArray_AS_STRING(copy), PyBytes_AS_STRING(data), len(data))
    return copy


@contextmanager
def _present() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        name = Path(os.fsdecode(error.filename)).name
        raise DamagedDirectoryError(f"{name} is missing") from None
