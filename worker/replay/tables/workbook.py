"""The sheets of an .xlsx workbook, through openpyxl, a row at a time."""

import os
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from typing import Any, Final

import structlog

from worker.errors import UsageError
from worker.replay.files.source import Source, joined_files
from worker.replay.tables.cells import AmbiguousCell, CellReader, cell_at, cell_readers
from worker.replay.tables.columns import (
    MAX_TITLE_LINES,
    are_numbered,
    count_found,
    positional_names,
)
from worker.replay.tables.table import CHUNK_ROWS, SAMPLE_LINES, Chunk, EmptyInput, InputTable, Use

ZIP_MARK: Final = b"PK\x03\x04"
MAX_SHARED_TEXT_BYTES: Final = 512 << 20  # which is all that openpyxl holds in memory

_LAST_ROW: Final = 1_048_576
_FIRST_ROUNDED: Final = 10**15  # Excel keeps 15 digits
_END_MARK: Final = b"PK\x05\x06"
_END_BYTES: Final = 22  # from that mark to the archive's comment
_HIDDEN_ROW: Final = re.compile(rb"""<(?:\w+:)?row\s[^<>]*\bhidden=["'](?:1|true)""")

log = structlog.get_logger()


def sheets_of(
    source: Source, required: Sequence[str], cleanup: ExitStack, may_lack: bool
) -> Iterator[InputTable]:
    """Each sheet that has the required columns, or else the likeliest, for the error to show.

    If sheets `may_lack` some, it is each that has the likeliest's columns. Hidden ones count only
    if no other has the columns.
    """
    file = source.seekable(cleanup)
    with _explaining_errors(source):
        _check_archive(source, file)
        import openpyxl

        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        cleanup.callback(workbook.close)
        sheets = [Sheet(source, sheet, required) for sheet in workbook.worksheets]
    sheets = [sheet for sheet in sheets if sheet.columns]
    if not sheets:
        raise EmptyInput(f"{source.name} is empty")
    fitting = [sheet for sheet in sheets if count_found(required, sheet.columns) == len(required)]
    likeliest = max(sheets, key=lambda sheet: count_found(required, sheet.columns))
    if may_lack and not fitting:
        fitting = [sheet for sheet in sheets if set(sheet.columns) >= set(likeliest.columns)]
    if fitting and (others := [sheet.title for sheet in sheets if sheet not in fitting]):
        log.warning("sheets passed over, as they lack a column", file=source.name, sheets=others)
    hidden = [sheet.title for sheet in fitting if sheet.is_hidden]
    if len(hidden) < len(fitting):
        fitting = [sheet for sheet in fitting if not sheet.is_hidden]
        if hidden:
            event = "sheets passed over, as they are hidden; unhide any that should count"
            log.warning(event, file=source.name, sheets=hidden)
    elif hidden:
        log.warning(
            "hidden sheets read, as no other has the columns", file=source.name, sheets=hidden
        )
    for sheet in fitting:
        if rows := sheet.count_hidden_rows():
            event = "hidden rows read; delete any that should not count"
            log.warning(event, file=sheet.name, rows=rows)
    yield from fitting or [likeliest]


class Sheet(InputTable):
    """One sheet of a workbook."""

    place = "row"
    has_text_cells = True

    def __init__(self, source: Source, sheet: Any, required: Sequence[str]) -> None:
        super().__init__(source)
        self.title = str(sheet.title)
        self.name = f"{source.name}, sheet {self.title!r}"
        self.is_hidden = sheet.sheet_state != "visible"
        self._sheet = sheet
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
        rows = enumerate(islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1)
        filled = (row for row in rows if any(map(_text_of, row[1])))
        self._sample = list(islice(filled, SAMPLE_LINES))
        headers = [list(map(_text_of, cells)) for _, cells in self._sample[: MAX_TITLE_LINES + 1]]
        positions = positional_names(max((len(cells) for _, cells in self._sample), default=0))
        if required and all(path.startswith(tuple(positions)) for path in required):
            self.columns = positions
            if are_numbered(headers[0]):
                self.columns, self._sample = headers[0], self._sample[1:]
        else:
            self.columns = max(
                headers,
                key=lambda it: (count_found(required, it), sum(map(bool, it)) > 1),  # or a title
                default=[],
            )
            self._sample = self._sample[headers.index(self.columns) + 1 :] if headers else []
        self._rows = chain(self._sample, filled)

    @property
    def fraction_read(self) -> float | None:
        return None

    def count_hidden_rows(self) -> int:
        """As a filter leaves them. While it streams, openpyxl does not tell them from others."""
        count, rest = 0, b""
        with _explaining_errors(self.source), self._sheet._get_source() as xml:
            while block := xml.read(1 << 20):
                tags, _, rest = (rest[-1000:] + block).rpartition(b">")
                count += len(_HIDDEN_ROW.findall(tags))
        return count

    def chunks(self, uses: Mapping[str, Use]) -> Iterator[Chunk]:
        readers = cell_readers(uses, self.columns, [row for _, row in self._sample], "")
        while True:
            with _explaining_errors(self.source):
                numbered = list(islice(self._rows, CHUNK_ROWS))
            if not numbered:
                return
            rows = [
                {name: self._read(number, cells, reader) for name, reader in readers.items()}
                for number, cells in numbered
            ]
            yield Chunk([number for number, _ in numbered], rows)

    def _read(self, number: int, row: Any, reader: CellReader) -> object:
        cell = cell_at(row, reader.index)
        try:
            if (
                reader.use is Use.ID
                and isinstance(cell, int | float)
                and abs(cell) >= _FIRST_ROUNDED
            ):
                raise AmbiguousCell(
                    f"the ID {cell!r} is a number of over 15 digits, which spreadsheets round; "
                    "export the column as text"
                )
            return reader.read(cell) if isinstance(cell, str) else cell
        except AmbiguousCell as error:
            place = f"{self.name}: row {number}, column {self.columns[reader.index]!r}"
            raise UsageError(f"{place}: {error}") from None


def _text_of(cell: object) -> str:
    return "" if cell is None else str(cell).strip()


def _check_archive(source: Source, file: Any) -> None:
    with zipfile.ZipFile(file) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        start = min((member.header_offset for member in archive.infolist()), default=0)
        file.seek(max(0, file.seek(0, os.SEEK_END) - (1 << 17)))
        end = file.read()
        beyond = end[end.rfind(_END_MARK) + _END_BYTES + len(archive.comment) :]
    if "xl/workbook.xml" not in sizes:
        raise UsageError(f"{source.name} is a ZIP archive but no .xlsx workbook; unpack it")
    if start or beyond.strip(b"\0 \t\r\n"):
        raise joined_files(source, "a workbook")
    if sizes.get("xl/sharedStrings.xml", 0) > MAX_SHARED_TEXT_BYTES:
        raise UsageError(
            f"{source.name} has over {MAX_SHARED_TEXT_BYTES >> 20} MiB of text; save it as CSV"
        )


@contextmanager
def _explaining_errors(source: Source) -> Iterator[None]:
    # It warns of styles and such, which are not read.
    with source.read_as("a workbook", "xlsx"), warnings.catch_warnings(action="ignore"):
        yield
