"""The files that one side's arguments mean, in name order, without the markers among them."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Final
from urllib.parse import unquote

from worker.errors import UsageError
from worker.replay.source import STANDARD_INPUT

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


def list_files(paths: Sequence[Path]) -> list[Path]:
    """Folders are searched to any depth. A number in a name counts by its value."""
    if STANDARD_INPUT in paths and len(paths) > 1:
        raise UsageError("standard input cannot be one of several files")
    if len(paths) == 1 and (paths[0] == STANDARD_INPUT or not os.path.isdir(paths[0])):
        return list(paths)
    found: dict[str, Path] = {}
    for path in sorted(_files_among(paths, set(), are_named=True), key=_name_order):
        found.setdefault(os.path.realpath(path), path)
    if not found:
        raise UsageError(f"{', '.join(map(str, paths))} has no files of data")
    return list(found.values())


def partition_values(path: Path) -> dict[str, str | None]:
    """The columns that Spark and Hive keep in folders' names, such as `model=a/`."""
    pairs = [unquote(part).partition("=") for part in path.parent.parts]
    return {key: None if it == _NULL_PARTITION else it for key, mark, it in pairs if key and mark}


def _files_among(paths: Sequence[Path], seen: set[str], are_named: bool = False) -> Iterator[Path]:
    for path in paths:
        if not os.path.isdir(path):
            if not _MARKER.fullmatch(path.name):
                yield path
        elif path.name in _NOT_PLAIN:
            if any(files for _, _, files in os.walk(path)):
                raise UsageError(f"{path} holds {_NOT_PLAIN[path.name]}")
        elif (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            is_hidden = path.name.startswith((".", "_")) and "=" not in path.name
            if not is_hidden or (are_named and path.name != "_spark_metadata"):
                yield from _files_among(_entries(path), seen)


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
