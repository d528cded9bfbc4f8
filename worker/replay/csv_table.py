"""Delimited text, as programs, spreadsheets and databases write it.

The header is the first line that names the required columns, and the separator is the one that
makes it do so. Lines above it are a title. Blank rows are passed over. A row with another number
of fields than the header is unreadable, since its values may have slid into the wrong columns.
"""

import csv
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Final, NamedTuple

from worker.errors import UsageError
from worker.replay.cells import AmbiguousCell, cell_reader
from worker.replay.columns import matching_columns
from worker.replay.source import MAX_LINE_CHARACTERS, Source
from worker.replay.table import NumberedRow, Table, Unreadable, Use

MAX_TITLE_LINES: Final = 100
SEPARATORS: Final = ",;\t|"


class _Header(NamedTuple):
    cells: list[str]
    separator: str
    last_line: int


class CsvTable(Table):
    def __init__(
        self, source: Source, sample: list[str], lines: Iterator[str], required: Sequence[str]
    ) -> None:
        super().__init__(source)
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
        self._header = header = _find_header(sample, required)
        self._sample = sample[header.last_line :]
        self._lines = islice(lines, header.last_line, None)
        self._latest_line = ""
        self.columns = [cell.strip() for cell in header.cells]
        while self.columns and not self.columns[-1]:
            self.columns.pop()
        if not all(matching_columns(path, self.columns) for path in required):
            if any("\0" in line for line in sample):
                raise UsageError(f"{source.name} is not CSV, JSON Lines or Parquet")
            source.refuse_stray_bytes("".join(self.columns), header.last_line)

    def rows(self, uses: Mapping[str, Use]) -> Iterator[NumberedRow]:
        header, separator, _ = self._header
        sample = [
            cells for _, cells in _split(self._sample, separator) if len(cells) == len(header)
        ]
        readers = []
        for name, use in uses.items():
            index = self.columns.index(name)
            examples = [cells[index] for cells in sample]
            readers.append((name, index, cell_reader(use, examples, separator)))
        for line, cells in self._split_strictly():
            text = "".join(cells)
            if not text or text.isspace():
                continue
            if cells == header:
                yield line, Unreadable("the header is repeated")
            elif not self._fits(cells):
                yield line, Unreadable(self._explain_misfit(cells))
            else:
                row = {}
                for name, index, read in readers:
                    cell = cells[index].strip()
                    if not cell.isascii():
                        self.source.refuse_stray_bytes(cell, line)
                    try:
                        row[name] = read(cell) if cell else None
                    except AmbiguousCell as error:
                        place = f"{self.source.name}: line {line}, column {name!r}"
                        raise UsageError(f"{place}: {error}") from None
                yield line, row

    def _fits(self, cells: list[str]) -> bool:
        named = len(self.columns)
        if len(cells) == len(self._header.cells):
            return True
        return len(cells) >= named and not "".join(cells[named:]).strip()

    def _explain_misfit(self, cells: list[str]) -> str:
        named = len(self.columns)
        if len(cells) < named:
            return f"fewer fields than the header's {named}"
        return (
            f"more fields than the header's {named}; "
            f"a value with {self._header.separator!r} in it needs quotes"
        )

    def _split_strictly(self) -> Iterator[tuple[int, list[str]]]:
        """Each row after its first line's number. A stray quote never swallows other rows."""
        _, separator, lines_above = self._header
        reader = csv.reader(self._watch(), delimiter=separator, skipinitialspace=True, strict=True)
        while True:
            lines_before = reader.line_num
            line = lines_above + lines_before + 1
            try:
                cells = next(reader)
            except StopIteration:
                return
            except csv.Error:
                # Within one line it is only text after a closing quote, such as a space.
                cells = next(_split([self._latest_line], separator), (0, ["\n"]))[1]
                if reader.line_num > lines_before + 1 or cells[-1].endswith(("\n", "\r")):
                    raise UsageError(
                        f"{self.source.name}: line {line} opens a quote that is not closed "
                        'properly; write a quote inside a field as ""'
                    ) from None
            yield line, cells

    def _watch(self) -> Iterator[str]:
        for line in self._lines:
            self._latest_line = line
            yield line


def _split(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row after its last line's number, forgiving any quoting."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            yield reader.line_num, cells


def _find_header(sample: list[str], required: Sequence[str]) -> _Header:
    """The first row with all required columns, or else the likeliest, for the error to show."""

    def merit(header: _Header) -> tuple[int, int, int]:
        names = [cell.strip() for cell in header.cells if cell.strip()]
        found = sum(bool(matching_columns(path, names)) for path in required)
        if found == len(required):
            return found, -header.last_line, len(names)
        return found, min(len(names), 2), -header.last_line

    candidates = [
        _Header(cells, separator, last_line)
        for separator in SEPARATORS
        for last_line, cells in _split(sample[: MAX_TITLE_LINES + 1], separator)
    ]
    return max(candidates, key=merit, default=_Header([], ",", 0))
