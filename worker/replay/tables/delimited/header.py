"""Find where a CSV file's rows start, how their fields are separated, and what they are called.

The header is the first line that names the required columns, and the separator is the one that
makes it do so. Lines above it are a title. If the required paths are positions, such as `[2]`,
the file need have no header.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Final, NamedTuple

from worker.replay.tables.columns import (
    MAX_TITLE_LINES,
    are_numbered,
    count_found,
    positional_names,
)

SEPARATORS: Final = ",;\t|"

_POSITION: Final = re.compile(r"(\$|@value)?\[[0-9]+\]")
_SPACED_NAMES: Final = re.compile(r'("[^"]*" )+"[^"]*"\s*')  # as R's write.table has them


class Header(NamedTuple):
    """A CSV file's column names, and its punctuation. `last_line` is 0 with no header line."""

    cells: list[str]
    separator: str
    last_line: int
    quote: str = '"'


def find_header(sample: list[str], required: Sequence[str]) -> Header:
    """The first row with all required columns, or else the likeliest, for the error to show."""

    def merit(header: Header) -> tuple[int, int, int]:
        names = [cell.strip() for cell in header.cells if cell.strip()]
        found = count_found(required, names)
        if found == len(required):
            return found, -header.last_line, len(names)
        return found, min(len(names), 2), -header.last_line

    if required and all(map(_POSITION.match, required)):
        return _by_position(sample)
    top = sample[: MAX_TITLE_LINES + 1]
    candidates = [
        Header(cells, separator, last_line)
        for separator in SEPARATORS + " " * any(map(_SPACED_NAMES.fullmatch, top))
        for last_line, cells in _possible_headers(top, separator)
        if separator != " " or _SPACED_NAMES.fullmatch(top[last_line - 1])
    ]
    header = max(candidates, key=merit, default=Header([], ",", 0))
    if header.cells and all(re.fullmatch("'.*'", cell) for cell in header.cells):
        return header._replace(cells=[cell[1:-1] for cell in header.cells], quote="'")
    if _has_row_names(header, sample):
        return header._replace(cells=["", *header.cells])
    return header


def split_loosely(
    lines: Sequence[str], separator: str, quote: str = '"'
) -> Iterator[tuple[int, list[str]]]:
    """Each row after its last line's number, forgiving any quoting."""
    reader = csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            yield reader.line_num, cells


def _possible_headers(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """As `split_loosely`, but a stray quote takes no further lines with it."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    while (used := reader.line_num) < len(lines):
        try:
            cells = next(reader)
        except csv.Error:
            alone = next(split_loosely([lines[used].rstrip("\r\n")], separator), (0, []))[1]
            yield used + 1, alone
            for line, cells in _possible_headers(lines[used + 1 :], separator):
                yield used + 1 + line, cells
            return
        yield reader.line_num, cells


def _by_position(sample: list[str]) -> Header:
    """The separator is the one that gives the most rows one width. Numbers may hold commas."""
    choices = []
    for separator in SEPARATORS:
        widths = Counter(len(cells) for _, cells in split_loosely(sample, separator) if cells)
        for width, rows in widths.most_common(1):
            choices.append((width > 1, rows, separator != ",", width, separator))
    *_, width, separator = max(choices, default=(1, ","))
    _, first = next(split_loosely(sample[:1], separator), (0, []))
    if are_numbered(first):
        return Header(first, separator, 1)
    return Header(positional_names(width), separator, 0)


def _has_row_names(header: Header, sample: list[str]) -> bool:
    """R's write.table starts each row with its number in quotes, and gives that no heading."""
    first = sample[header.last_line : header.last_line + 1]
    if not first or not sample[header.last_line - 1].startswith('"'):
        return False
    widths = [len(cells) for _, cells in split_loosely(first, header.separator)]
    return bool(re.match(r'"[0-9]+"', first[0])) and widths == [len(header.cells) + 1]
