"""The files that one side's arguments mean, in name order, without the markers among them."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Final, NamedTuple
from urllib.parse import unquote

import structlog

from worker.errors import UsageError
from worker.replay.files.source import STANDARD_INPUT

# What Spark, Hadoop, Dask, Office and file managers leave beside the data.
_MARKER: Final = re.compile(
    r"_SUCCESS.*|_(common_)?metadata|_(started|committed)_.*|.*\.crc|.*_\$folder\$"
    r"|[.].*|~\$.*|Thumbs\.db|desktop\.ini"
)
_TABLE: Final = "a table's log, which alone knows the files that are current; export the table"
_NOT_PLAIN: Final = {
    "_delta_log": _TABLE,
    ".hoodie": _TABLE,
    "_temporary": "the files of a job that has not finished; wait for it, or remove them",
}
_NULL_PARTITION: Final = "__HIVE_DEFAULT_PARTITION__"

log = structlog.get_logger()


class File(NamedTuple):
    """An input file. `constants` are columns that its folders' names give, as in `model=a`."""

    path: Path
    constants: Mapping[str, str | None] = {}

    @property
    def is_pipe(self) -> bool:
        """Whether it can be read only once. On some systems a descriptor's name never rewinds."""
        is_descriptor = str(self.path).startswith(("/dev/stdin", "/dev/fd/"))
        return self.path == STANDARD_INPUT or is_descriptor or not os.path.isfile(self.path)


def list_files(paths: Sequence[Path]) -> list[File]:
    """Folders are searched to any depth. A number in a name counts by its value."""
    if STANDARD_INPUT in paths and len(paths) > 1:
        raise UsageError("standard input cannot be one of several files")
    if len(paths) == 1 and (paths[0] == STANDARD_INPUT or not os.path.isdir(paths[0])):
        return [File(paths[0])]
    found: dict[str, File] = {}
    for file in sorted(_files_among(paths, None, set()), key=lambda it: _name_order(it.path)):
        found.setdefault(os.path.realpath(file.path), file)
    if not found:
        raise UsageError(f"{', '.join(map(str, paths))} has no files of data")
    return list(found.values())


def _files_among(paths: Sequence[Path], parent: File | None, seen: set[str]) -> Iterator[File]:
    """`parent` is their folder, or None if the user named them."""
    constants = parent.constants if parent else {}
    for path in paths:
        key, is_partition, value = unquote(path.name).partition("=")
        if not os.path.isdir(path):
            if not _MARKER.fullmatch(path.name):
                yield File(path, constants)
        elif path.name in _NOT_PLAIN:
            if any(files for _, _, files in os.walk(path)):
                raise UsageError(f"{path} holds {_NOT_PLAIN[path.name]}")
        elif parent and path.name.startswith((".", "_")) and not is_partition:
            log.warning("folder passed over, as its name starts with . or _", folder=str(path))
        elif (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            own = {key: None if value == _NULL_PARTITION else value} if is_partition else {}
            yield from _files_among(_entries(path), File(path, {**constants, **own}), seen)


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise UsageError(f"cannot read {folder}: {error.strerror}") from None


def _name_order(path: Path) -> list[tuple[list[str], str]]:
    return [
        ([it.zfill(20) if it.isdigit() else it for it in re.split("([0-9]+)", name)], name)
        for name in path.parts
    ]
