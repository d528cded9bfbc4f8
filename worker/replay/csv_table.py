"""Delimited text, as programs, spreadsheets and databases write it.

Blank rows are passed over. A row with another number of fields than the header is unreadable,
since its values may have slid into the wrong columns.
"""

import csv
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter

from worker.errors import UsageError
from worker.replay.cells import AmbiguousCell, CellReader
from worker.replay.columns import count_found
from worker.replay.csv_header import find_header, split_loosely
from worker.replay.csv_splitter import Splitter
from worker.replay.source import MAX_LINE_CHARACTERS, Source
from worker.replay.table import Chunk, Row, Table, Unreadable, Use, rows_of


class CsvTable(Table):
    def __init__(
        self,
        source: Source,
        sample: list[str],
        blocks: Iterator[list[str]],
        required: Sequence[str],
    ) -> None:
        super().__init__(source)
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
        self._header = header = find_header(sample, required)
        self._sample = sample[header.last_line :]
        self._blocks = blocks
        self._readers: dict[str, tuple[int, CellReader]] = {}
        self.columns = [cell.strip() for cell in header.cells]
        while self.columns and not self.columns[-1]:
            self.columns.pop()
        if count_found(required, self.columns) < len(required):
            if any("\0" in line for line in sample):
                raise UsageError(f"{source.name} is not CSV, JSON, Parquet or a workbook")
            source.refuse_stray_bytes("".join(self.columns), header.last_line)

    def chunks(self, uses: Mapping[str, Use]) -> Iterator[Chunk]:
        header, separator, _, quote = self._header
        sample = [cells for _, cells in split_loosely(self._sample, separator, quote)]
        for name, use in uses.items():
            index = self.columns.index(name)
            examples = [cells[index] for cells in sample if len(cells) == len(header)]
            self._readers[name] = index, CellReader(use, examples, separator)
        for numbers, rows, *_ in Splitter(self.name, self._header).split(self._blocks):
            if self._are_regular(rows):
                yield Chunk(numbers, self._read(numbers, rows))
            else:
                yield self._read_irregular(numbers, rows)

    def _are_regular(self, rows: list[list[str]]) -> bool:
        """A quick test that none is blank or has a `_fault`."""
        if set(map(len, rows)) != {len(self._header.cells)}:
            return False
        firsts = list(map(str.strip, map(itemgetter(0), rows)))
        return all(firsts) and self._header.cells[0].strip() not in firsts

    def _read_irregular(self, numbers: Sequence[int], rows: list[list[str]]) -> Chunk:
        filled = {
            n: cells for n, cells in zip(numbers, rows, strict=True) if "".join(cells).strip()
        }
        faults = {
            number: fault for number, cells in filled.items() if (fault := self._fault(cells))
        }
        sound = [number for number in filled if number not in faults]
        read = dict(zip(sound, self._read(sound, [filled[it] for it in sound]), strict=True))
        return Chunk.of([(n, Unreadable(faults[n]) if n in faults else read[n]) for n in filled])

    def _fault(self, cells: list[str]) -> str | None:
        named = len(self.columns)
        if cells == self._header.cells:
            return "the header is repeated"
        usual = f"the header's {named}" if self._header.last_line else f"the usual {named}"
        if len(cells) < named:
            return f"fewer fields than {usual}"
        if len(cells) != len(self._header.cells) and "".join(cells[named:]).strip():
            separator = self._header.separator
            return f"more fields than {usual}; a value with {separator!r} in it needs quotes"
        return None

    def _read(self, numbers: Sequence[int], rows: list[list[str]]) -> list[Row]:
        columns = {}
        for name, (index, reader) in self._readers.items():
            cells = list(map(itemgetter(index), rows))
            columns[name] = reader.read_plain(cells) or self._read_each(name, numbers, cells)
        return rows_of(columns, len(rows))

    def _read_each(self, name: str, numbers: Sequence[int], cells: list[str]) -> list[object]:
        values: dict[str, object] = dict.fromkeys(cells)
        if not "".join(values).isascii():
            for number, cell in zip(numbers, cells, strict=True):
                self.source.refuse_stray_bytes(cell, number)
        for cell in values:
            try:
                values[cell] = self._readers[name][1].read(cell)
            except AmbiguousCell as error:
                place = f"{self.name}: line {numbers[cells.index(cell)]}, column {name!r}"
                raise UsageError(f"{place}: {error}") from None
        return list(map(values.__getitem__, cells))
