"""The join table on disk: sorted runs, oldest first, of which the newest to have an ID counts.

Each spill adds a run. The latest runs are merged when several are of a size, which drops what has
expired or been replaced. A run is deleted whole once its last entry has expired, so the disk holds
at most about one and a half lifetimes of entries.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Final

from worker.core.join.generation import Generation
from worker.state.run import HASHES, Run, RunWriter

_MERGED_AT_ONCE: Final = 4
_MAX_MERGED_BYTES: Final = 128 * 2**20  # the worker's loop waits for a merge
_ENTRIES_PER_SLICE: Final = 8192  # of a merge; they fit in a processor's second cache


@dataclass(frozen=True, slots=True)
class RunInfo:
    """What the index keeps of a run."""

    number: int
    horizon: list[int]  # the greatest time of each side when it was written
    entries: int
    footer_start: int


class Runs:
    """The sorted runs that hold one partition's join table.

    A run is durable when `add` returns. Store `save()` then, and only then `remove_dropped`.
    """

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._live: list[tuple[RunInfo, Run]] = []
        self._made = 0

    def open(self, saved: Sequence[dict[str, Any]]) -> None:
        infos = [RunInfo(**info) for info in saved]
        self._live = [(info, Run(self._path(info.number), info.footer_start)) for info in infos]
        self._made = max((info.number for info in infos), default=0)
        self.remove_dropped()

    def save(self) -> list[dict[str, Any]]:
        return [asdict(info) for info, _ in self._live]

    def fetch(self, digests: bytes, generation: Generation) -> None:
        for _, run in reversed(self._live):
            digests = run.fetch(digests, generation)

    def add(self, generation: Generation, horizon: Sequence[int], cutoffs: Sequence[int]) -> None:
        self._live = [it for it in self._live if not _passed(it[0].horizon, cutoffs)]
        if self._live:  # a restore may read again what an earlier one had spilled
            horizon = list(map(max, horizon, self._live[-1][0].horizon))
        if len(generation):
            self._live += self._write([generation], len(generation), horizon, cutoffs)
        if (first := self._first_to_merge(max(horizon) // 2 + min(cutoffs) // 2)) is not None:
            merged = self._live[first:]
            entries = sum(info.entries for info, _ in merged)
            slices = _slices([run for _, run in merged], entries // _ENTRIES_PER_SLICE + 1)
            self._live[first:] = self._write(slices, entries, merged[-1][0].horizon, cutoffs)

    def remove_dropped(self) -> None:
        """Delete the files of runs that are not live."""
        live = {self._path(info.number) for info, _ in self._live}
        for path in set(self._directory.glob("*.run")) - live:
            path.unlink()

    def _first_to_merge(self, half_expired_ms: int) -> int | None:
        """The oldest run that is no more than its share of itself and all after it.

        One that is half way to expiry is left alone, or newer entries would keep it on the disk.
        """
        first, total = None, 0
        for count, (info, _) in enumerate(reversed(self._live), 1):
            total += info.footer_start
            if total > _MAX_MERGED_BYTES or max(info.horizon) < half_expired_ms:
                break
            if count >= _MERGED_AT_ONCE and info.footer_start * _MERGED_AT_ONCE <= total:
                first = len(self._live) - count
        return first

    def _write(
        self,
        generations: Iterable[Generation],
        entries: int,
        horizon: Sequence[int],
        cutoffs: Sequence[int],
    ) -> list[tuple[RunInfo, Run]]:
        """One run, or none if all has expired."""
        self._made += 1
        path = self._path(self._made)
        with path.open("wb", buffering=2**18) as file:
            writer = RunWriter(file, entries)
            for generation in generations:
                writer.add(generation, *cutoffs)
            footer_start = writer.finish()
            file.flush()
            os.fsync(file.fileno())
        _sync_directory(self._directory)
        info = RunInfo(self._made, list(horizon), writer.entries, footer_start)
        return [(info, Run(path, footer_start))] if info.entries else []

    def _path(self, number: int) -> Path:
        return self._directory / f"{number}.run"


def _slices(runs: Sequence[Run], count: int) -> Iterator[Generation]:
    """Each ID's latest entry, a range of hashes at a time."""
    for number in range(count):
        generation = Generation()
        for run in runs:
            run.fetch_range(HASHES * number // count, HASHES * (number + 1) // count, generation)
        yield generation


def _passed(horizon: Sequence[int], cutoffs: Sequence[int]) -> bool:
    return all(time_ms < cutoff for time_ms, cutoff in zip(horizon, cutoffs, strict=True))


def _sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
