# cython: auto_pickle=False, cdivision=True
"""A sorted run: a file of join-table entries that is written once, and read a block at a time.

    block 0, block 1, ...   entries in the order of their hashes, as in `core/join/codec.py`
    footer                  each block's size and checksum, a Bloom filter, and the dictionary

Digests are spread evenly, so an ID's block follows from its hash and needs no index. The footer
stays in memory, at three bytes an entry. So a lookup costs one small read, and most misses none.
"""

import os
from pathlib import Path
from typing import Any, Final

import cython
import numpy as np
from cython.cimports.cpython.bytearray import PyByteArray_AS_STRING
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.stdint import int64_t, uint32_t, uint64_t
from cython.cimports.posix.unistd import pread
from cython.cimports.worker.core.buffer import ByteVector, prefetch_line
from cython.cimports.worker.core.ids import Digest, DigestPtr, hash_of
from cython.cimports.worker.core.join.codec import EntryDecoder, EntryEncoder
from cython.cimports.worker.core.join.entry import EntryPtr, forget_expired, is_empty
from cython.cimports.worker.core.join.generation import Generation, SlotPtr
from cython.cimports.worker.state.bloom import BloomFilter
from cython.cimports.worker.state.run import BlockPtr
from xxhash import xxh3_64_intdigest

from worker.core.framing import DamagedStateError, frame, pack, unframe, unpack
from worker.state.bloom import empty_filter
from worker.state.errors import DamagedDirectoryError

HASHES: Final = 2**32

_BLOCK_ENTRIES: Final = 12


@cython.final
@cython.cclass
class RunWriter:
    """The writer of one sorted run. Its owner puts the bytes that it returns in a file, in order.

    It takes at most `expected` entries, in generations whose hashes rise from one to the next.
    """

    entries = cython.declare(cython.Py_ssize_t, visibility="readonly")
    footer_start = cython.declare(cython.Py_ssize_t, visibility="readonly")
    _blocks: uint64_t
    _encoder: EntryEncoder
    _bloom: BloomFilter
    _index: ByteVector  # for each block so far, its size and its checksum

    def __init__(self, expected: int) -> None:
        self.entries = self.footer_start = 0
        self._blocks = expected // _BLOCK_ENTRIES + 1
        self._encoder = EntryEncoder(True)
        self._bloom = empty_filter(expected)
        self._index = ByteVector()

    def add(
        self, generation: Generation, prediction_cutoff_ms: int64_t, label_cutoff_ms: int64_t
    ) -> list[bytes]:
        """Take the entries that have not expired, and return the blocks that are now whole."""
        blocks: list[bytes] = []
        by_hash: bytearray = generation.used_slots()
        np.frombuffer(by_hash, np.uint64).sort()
        slots = cython.cast(SlotPtr, PyByteArray_AS_STRING(by_hash))
        index: cython.Py_ssize_t
        for index in range(generation.count):
            generation.prefetch_entry_in(slots[min(index + 8, generation.count - 1)])
            entry: EntryPtr = generation.entry_in(slots[index])
            forget_expired(entry, prediction_cutoff_ms, label_cutoff_ms)
            if not is_empty(entry):
                self._end_blocks(hash_of(entry.id) * self._blocks >> 32, blocks)
                self._encoder.add(entry)
                self._bloom.add(entry.id)
                self.entries += 1
        return blocks

    def finish(self) -> list[bytes]:
        """The last blocks, and the footer."""
        blocks: list[bytes] = []
        self._end_blocks(self._blocks, blocks)
        parts = [self._index.drain(), bytes(self._bloom.data), self._encoder.dictionary()]
        return [*blocks, frame(pack(parts))]

    @cython.cfunc
    def _end_blocks(self, before: cython.Py_ssize_t, blocks: list[bytes]) -> None:
        while self._index.size >> 3 < before:
            block: bytes = self._encoder.block()
            blocks.append(block)
            self.footer_start += len(block)
            index = cython.cast(cython.p_uint, self._index.extend(8))
            index[0], index[1] = len(block), _checksum(block)


@cython.final
@cython.cclass
class Run:
    """A sorted run on disk, in which to look IDs up.

    It holds no file open between calls. Damage raises `DamagedDirectoryError`.
    """

    _path: Any
    _blocks: uint64_t
    _index: bytes  # a `Block` for each
    _bloom: BloomFilter
    _decoder: EntryDecoder

    def __init__(self, path: Path, footer_start: int) -> None:
        self._path = path
        with open(self._open(), "rb") as file:
            file.seek(footer_start)
            footer = file.read()
        try:
            index, bloom, dictionary = unpack(unframe(footer))
            sizes, _ = np.frombuffer(index, "<u4").reshape(-1, 2).T
            self._bloom = BloomFilter(bytearray(bloom))
            self._decoder = EntryDecoder(dictionary, True)
        except (DamagedStateError, ValueError):
            raise self._damage() from None
        if not len(sizes) or sizes.sum() != footer_start:
            raise self._damage()
        self._blocks = len(sizes)
        starts = np.cumsum(sizes, dtype="<i8") - sizes
        self._index = np.column_stack([starts, np.frombuffer(index, "<i8")]).tobytes()

    def fetch(self, digests: bytes, generation: Generation) -> bytes:
        """Copy these IDs' entries into the generation. Returns the IDs that it does not have."""
        likely: ByteVector = ByteVector()
        missing: ByteVector = ByteVector()
        ids = cython.cast(DigestPtr, PyBytes_AS_STRING(digests))
        count: cython.Py_ssize_t = len(digests) // cython.sizeof(Digest)
        index: cython.Py_ssize_t
        for index in range(count):
            prefetch_line(self._bloom.word_of(ids[min(index + 16, count - 1)]))
            if self._bloom.might_hold(ids[index]):
                prefetch_line(self._block_of(hash_of(ids[index])))
                _append(likely, ids[index])
            else:
                _append(missing, ids[index])
        if likely.size:
            ids = cython.cast(DigestPtr, likely.data)
            count = likely.size // cython.sizeof(Digest)
            descriptor: cython.int = self._open()
            try:
                for index in range(count):
                    generation.prefetch_slot(hash_of(ids[index]))
                    block: BlockPtr = self._block_of(hash_of(ids[index]))
                    data: bytes = self._checked(_read(descriptor, block, block), block)
                    entry: EntryPtr = self._decoder.find(data, ids[index])
                    if entry:
                        generation.copy_in(entry)
                    else:
                        _append(missing, ids[index])
            except ValueError:
                raise self._damage() from None
            finally:
                os.close(descriptor)
        drained: bytes = missing.drain()
        return drained

    def fetch_range(self, low: uint64_t, high: uint64_t, generation: Generation) -> None:
        """Copy the entries whose hashes are at least `low`, and less than `high`."""
        first: BlockPtr = self._block_of(low)
        last: BlockPtr = self._block_of(high - 1)
        block: BlockPtr = first
        descriptor: cython.int = self._open()
        try:
            data: bytes = _read(descriptor, first, last)
            while block <= last:
                start: cython.Py_ssize_t = block.start - first.start
                self._decoder.open(self._checked(data[start : start + block.size], block))
                entry: EntryPtr = self._decoder.next()
                while entry:
                    if low <= hash_of(entry.id) < high:
                        generation.copy_in(entry)
                    entry = self._decoder.next()
                block += 1
        except ValueError:
            raise self._damage() from None
        finally:
            os.close(descriptor)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _block_of(self, hash: uint32_t) -> BlockPtr:
        return cython.cast(BlockPtr, PyBytes_AS_STRING(self._index)) + (hash * self._blocks >> 32)

    @cython.cfunc
    def _checked(self, data: bytes, block: BlockPtr) -> bytes:
        if _checksum(data) != block.checksum:
            raise self._damage()
        return data

    def _open(self) -> int:
        try:
            return os.open(self._path, os.O_RDONLY)
        except FileNotFoundError:
            raise DamagedDirectoryError(f"{self._path.name} is missing") from None

    def _damage(self) -> DamagedDirectoryError:
        return DamagedDirectoryError(f"{self._path.name} fails its checksum")


@cython.cfunc
def _checksum(block: bytes) -> uint32_t:
    wide: uint64_t = xxh3_64_intdigest(block)
    return cython.cast(uint32_t, wide)


@cython.cfunc
def _read(descriptor: cython.int, first: BlockPtr, last: BlockPtr) -> bytes:
    """Unlike `os.pread` it keeps the interpreter's lock, which costs much to take back."""
    size: cython.Py_ssize_t = last.start + last.size - first.start
    data: bytes = PyBytes_FromStringAndSize(cython.NULL, size)
    if pread(descriptor, PyBytes_AS_STRING(data), size, first.start) == size:
        return data
    return os.pread(descriptor, size, first.start)  # which knows what to do about it


@cython.cfunc
def _append(digests: ByteVector, id: Digest) -> None:
    cython.cast(DigestPtr, digests.extend(cython.sizeof(Digest)))[0] = id
