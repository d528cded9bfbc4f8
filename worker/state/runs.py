"""The join table on disk: sorted runs, oldest first, of which the newest to have an ID counts.

Each spill adds a run. The latest runs are merged when several are of a size, which drops what has
expired or been replaced. A run is deleted whole once its last entry has expired, so the disk holds
at most about one and a half lifetimes of entries.

The worker's loop waits for a spill, so each does only a share of the merging and the deleting. A
restart forgets a merge that is under way.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from math import inf
from pathlib import Path
from typing import Any, Final

from worker.core.join.cold import Lookup
from worker.core.join.generation import Generation
from worker.state.run import HASHES, Run, RunLookup
from worker.state.run_writer import RunWriter, Slice

_MERGED_AT_ONCE: Final = 4
_MAX_MERGED_BYTES: Final = 256 * 2**20
_MAX_OVERDUE_BYTES: Final = 128 * 2**20  # what restarts keep cutting short is merged in one go
_LEAST_MERGED_A_SPILL: Final = 2**15  # entries
_DELETED_BYTES_A_SPILL: Final = 128 * 2**20
_ENTRIES_PER_SLICE: Final = 8192  # of a merge; they fit in a processor's second cache


@dataclass(frozen=True, slots=True)
class RunInfo:
    """What the index keeps of a run."""

    number: int
    horizon: list[int]  # the greatest time of each side when it was written
    entries: int
    footer_start: int


class _Draft:
    """A run that is being written, from a spill or from the `sources` that it is to replace."""

    def __init__(
        self, path: Path, parts: Iterable[Slice], entries: int, sources: Sequence[RunInfo] = ()
    ) -> None:
        self.path = path
        self.sources = sources
        self.writer = RunWriter(entries)
        self.is_whole = False
        self.left = entries
        self._parts = iter(parts)

    def write(self, most: float, cutoffs: Sequence[int]) -> int:
        """Go on for about this many entries, and return how many it was."""
        count = 0
        with self.path.open("ab" if self.writer.footer_start else "wb", buffering=2**18) as file:
            for entries in self._parts:
                count += len(entries)
                file.writelines(self.writer.add(entries, *cutoffs))
                if count >= most:
                    break
            else:
                file.writelines(self.writer.finish())
                self.is_whole = True
            file.flush()
            os.fsync(file.fileno())
        self.left -= count
        return count


class Runs:
    """The sorted runs that hold one partition's join table.

    A run is durable when `add` returns. Store `save()` then, and only then `remove_dropped`.
    """

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._live: list[tuple[RunInfo, Run]] = []
        self._merges: list[_Draft] = []  # each of later runs than the one before
        self._made = 0

    def open(self, saved: Sequence[dict[str, Any]]) -> None:
        infos = [RunInfo(**info) for info in saved]
        self._live = [(info, Run(self._path(info.number), info.footer_start)) for info in infos]
        self._merges = []
        self._made = max((info.number for info in infos), default=0)
        self.remove_dropped(inf)

    def save(self) -> list[dict[str, Any]]:
        return [asdict(info) for info in self._infos()]

    def look_up(self, digests: bytes) -> Lookup:
        return RunLookup(self._directory, [run for _, run in reversed(self._live)], digests)

    def add(
        self,
        generation: Generation,
        horizon: Sequence[int],
        cutoffs: Sequence[int],
        is_last: bool = False,
    ) -> None:
        """O(the generation's size), with its share of the merges.

        `open` throws an unfinished merge away, so the last spill works only on those it can finish.
        """
        self._live = [it for it in self._live if not _passed(it[0].horizon, cutoffs)]
        self._merges = [it for it in self._merges if not _passed(it.sources[0].horizon, cutoffs)]
        if self._live:  # a restore may read again what an earlier one had spilled
            horizon = list(map(max, horizon, self._live[-1][0].horizon))
        if len(generation):
            draft = _Draft(self._new_path(), [Slice(generation)], len(generation))
            draft.write(inf, cutoffs)
            self._live += self._opened(draft, horizon)
        half_expired_ms = max(horizon) // 2 + min(cutoffs) // 2
        if overdue := self._to_merge(half_expired_ms, 2 * _MERGED_AT_ONCE, _MAX_OVERDUE_BYTES):
            self._begin_merge(overdue)
            self._step(inf, cutoffs)
        elif due := self._to_merge(half_expired_ms, _MERGED_AT_ONCE, _MAX_MERGED_BYTES):
            self._begin_merge(due)
        share = max(_LEAST_MERGED_A_SPILL, max(2, len(self._merges)) * len(generation))
        while self._merges and share > (self._merges[-1].left if is_last else 0):
            share -= self._step(share, cutoffs)

    def remove_dropped(self, most_bytes: float = _DELETED_BYTES_A_SPILL) -> None:
        """Delete the files of runs that are not live, until that has freed this much."""
        kept = {self._path(it.number) for it in self._infos()} | {it.path for it in self._merges}
        for path in set(self._directory.glob("*.run")) - kept:
            if most_bytes > 0:
                most_bytes -= path.stat().st_size
                path.unlink()

    def _infos(self) -> list[RunInfo]:
        return [info for info, _ in self._live]

    def _to_merge(
        self, half_expired_ms: int, at_once: int, most_bytes: int
    ) -> list[tuple[RunInfo, Run]]:
        """The runs from the oldest that is no more than its share of itself and all after it.

        One that is half way to expiry is left alone, or newer entries would keep it on the disk.
        """
        found, total = [], 0
        for count, info in enumerate(reversed(self._infos()), 1):
            total += info.footer_start
            is_taken = self._merges and info in self._merges[-1].sources
            if is_taken or total > most_bytes or max(info.horizon) < half_expired_ms:
                break
            if count >= at_once and info.footer_start * at_once <= total:
                found = self._live[-count:]
        return found

    def _begin_merge(self, merged: Sequence[tuple[RunInfo, Run]]) -> None:
        infos, runs = zip(*merged, strict=True)
        entries = sum(info.entries for info in infos)
        slices = _slices(runs, entries // _ENTRIES_PER_SLICE + 1)
        self._merges.append(_Draft(self._new_path(), slices, entries, infos))

    def _step(self, most: float, cutoffs: Sequence[int]) -> int:
        """Go on with the merge of the latest runs, which are the smallest."""
        merge = self._merges[-1]
        count = merge.write(most, cutoffs)
        if merge.is_whole:
            self._merges.pop()
            first = self._infos().index(merge.sources[0])
            merged = self._opened(merge, merge.sources[-1].horizon)
            self._live[first : first + len(merge.sources)] = merged
        return count

    def _opened(self, draft: _Draft, horizon: Sequence[int]) -> list[tuple[RunInfo, Run]]:
        """One run, or none if all had expired."""
        _sync_directory(self._directory)
        writer = draft.writer
        info = RunInfo(int(draft.path.stem), list(horizon), writer.entries, writer.footer_start)
        return [(info, Run(draft.path, info.footer_start))] if info.entries else []

    def _new_path(self) -> Path:
        self._made += 1
        return self._path(self._made)

    def _path(self, number: int) -> Path:
        return self._directory / f"{number}.run"


def _slices(runs: Sequence[Run], count: int) -> Iterator[Slice]:
    """Their entries, the latest run's first, a range of hashes at a time."""
    for number in range(count):
        entries = Slice()
        for run in reversed(runs):
            run.fetch_range(HASHES * number // count, HASHES * (number + 1) // count, entries)
        yield entries


def _passed(horizon: Sequence[int], cutoffs: Sequence[int]) -> bool:
    return all(time_ms < cutoff for time_ms, cutoff in zip(horizon, cutoffs, strict=True))


def _sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
