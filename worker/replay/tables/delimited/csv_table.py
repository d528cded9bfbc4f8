"""Delimited text, as programs, spreadsheets and databases write it.

Blank rows are passed over. A row with another number of fields than the header is unreadable,
since its values may have slid into the wrong columns.
"""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

from worker.errors import UsageError
from worker.replay.files.source import MAX_LINE_CHARACTERS, Source
from worker.replay.tables.by_column import ByColumn
from worker.replay.tables.cells import SPACES, AmbiguousCell, CellReader, cell_readers
from worker.replay.tables.columns import count_found
from worker.replay.tables.delimited.header import find_header, split_loosely
from worker.replay.tables.delimited.plain import plain_columns
from worker.replay.tables.delimited.splitter import Split, Splitter
from worker.replay.tables.table import Chunk, InputTable, Unreadable, Use
from worker.replay.tables.texts import Texts


class CsvTable(InputTable):
    """A file of delimited text: its `first` lines, which start with `sample`, then `texts`."""

    has_text_cells = True

    def __init__(
        self,
        source: Source,
        sample: list[str],
        first: list[str],
        texts: Iterator[str],
        required: Sequence[str],
    ) -> None:
        super().__init__(source)
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
        self._header = header = find_header(sample, required)
        self._sample = sample[header.last_line :]
        self._first, self._texts = first, texts
        self._readers: dict[str, CellReader] = {}
        self.columns = [cell.strip() for cell in header.cells]
        while self.columns and not self.columns[-1]:
            self.columns.pop()
        lacks_columns = count_found(required, self.columns) < len(required)
        if "\0" in "".join(sample if lacks_columns else self.columns):
            raise UsageError(
                f"{source.name} is not CSV, JSON, Parquet or a workbook; if it is UTF-16 with no "
                "byte-order mark, give --encoding utf-16-le or utf-16-be"
            )
        if lacks_columns:
            source.refuse_stray_bytes("".join(self.columns), header.last_line)

    def chunks(self, uses: Mapping[str, Use]) -> Iterator[Chunk]:
        header, separator, last_line, quote = self._header
        sample = [cells for _, cells in split_loosely(self._sample, separator, quote)]
        sample = [cells for cells in sample if len(cells) == len(header)]
        self._readers = cell_readers(uses, self.columns, sample, separator)
        splitter = Splitter(self.name, self._header)
        yield self._chunk_of(splitter.split(self._first[last_line:]))
        for text in self._texts:
            first = splitter.next_line
            if splitter.may_pass_over(text) and (chunk := self._if_plain(text, first)):
                splitter.next_line += len(chunk.rows)
                yield chunk
            else:
                lines = self.source.lines_of(text, first - 1 + len(splitter.unfinished))
                yield self._chunk_of(splitter.split(lines))
        yield self._chunk_of(splitter.finish())

    def _if_plain(self, text: str, first: int) -> Chunk | None:
        indexes = [reader.index for reader in self._readers.values()]
        if not indexes or len(text) > MAX_LINE_CHARACTERS:
            return None
        cells = plain_columns(text, self._header, indexes)
        if not cells or not self._are_data(indexes[0], cells[indexes[0]]):
            return None
        numbers = range(first, first + len(cells[indexes[0]]))
        return Chunk(numbers, self._read_columns(numbers, cells))

    def _chunk_of(self, split: Split) -> Chunk:
        numbers, rows, *_ = split
        have_one_width = set(map(len, rows)) == {len(self._header.cells)}
        if have_one_width and self._are_data(0, map(itemgetter(0), rows)):
            return Chunk(numbers, self._read(numbers, rows))
        return self._read_irregular(numbers, rows)

    def _are_data(self, index: int, cells: Iterable[str]) -> bool:
        """A quick test, by one column, that no row is blank or repeats the header."""
        name = self._header.cells[index].strip()
        if isinstance(cells, Texts) and not any(it in cells.joined for it in SPACES.encode()):
            return cells.shortest > len(name) or (
                cells.shortest > 0 and name not in cells.strings()
            )
        trimmed = list(map(str.strip, cells))
        return all(trimmed) and name not in trimmed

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

    def _read(self, numbers: Sequence[int], rows: list[list[str]]) -> ByColumn:
        indexes = {reader.index for reader in self._readers.values()}
        return self._read_columns(numbers, {at: list(map(itemgetter(at), rows)) for at in indexes})

    def _read_columns(self, numbers: Sequence[int], cells: Mapping[int, Any]) -> ByColumn:
        columns = {
            name: it.read_plain(cells[it.index]) or self._read_each(name, numbers, cells[it.index])
            for name, it in self._readers.items()
        }
        return ByColumn(columns, len(numbers))

    def _read_each(
        self, name: str, numbers: Sequence[int], cells: Sequence[str]
    ) -> Sequence[object]:
        values: dict[str, object] = dict.fromkeys(cells)
        if not "".join(values).isascii():
            for number, cell in zip(numbers, cells, strict=True):
                self.source.refuse_stray_bytes(cell, number)
        for cell in values:
            try:
                values[cell] = self._readers[name].read(cell)
            except AmbiguousCell as error:
                place = f"{self.name}: line {numbers[list(cells).index(cell)]}, column {name!r}"
                raise UsageError(f"{place}: {error}") from None
        is_as_written = all(cell == value for cell, value in values.items())
        return cells if is_as_written else list(map(values.__getitem__, cells))
