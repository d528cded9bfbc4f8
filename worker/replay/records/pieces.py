"""One side's rows from all its files, each chunk with the settings that decode it."""

import pickle
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain

import structlog

from worker.config import Settings
from worker.config.inputs import InputSettings
from worker.core.decode.functions import Transform
from worker.replay.files.folders import File
from worker.replay.files.source import temporary_files_explained
from worker.replay.records.fields import Fields
from worker.replay.records.time_format import TimeColumn
from worker.replay.tables.formats import open_tables
from worker.replay.tables.table import Chunk, InputTable

log = structlog.get_logger()


@dataclass(eq=False)
class Piece:
    """A file or a sheet, and the settings with their paths pointed at its columns."""

    table: InputTable
    settings: Settings


class Pieces:
    """All the files and sheets that one reader reads, in order.

    `sides` are those that they hold, by title. The first file is opened and bound at once.
    """

    def __init__(
        self,
        files: Sequence[File],
        sides: Mapping[str, InputSettings],
        required: Sequence[str],
        encoding: str | None,
        bind: Callable[[Fields], Settings],
    ) -> None:
        self._files = len(files)
        self._sides = sides
        self._transforms = {it: Transform(it, side) for it, side in sides.items() if side.transform}
        self._bind = bind
        self._tables = open_tables(files, required, encoding, bool(self._transforms))
        self._index, table = next(self._tables)
        self._fields = Fields(table, sides, self._transforms)
        self.first = Piece(table, bind(self._fields))

    @property
    def fraction_read(self) -> float | None:
        fraction = self._fields.table.fraction_read
        return None if fraction is None else (self._index + fraction) / self._files

    def close(self) -> None:
        self._tables.close()

    def chunks(self) -> Iterator[tuple[Piece, Chunk]]:
        """Once some rows leave a doubt about their times, the rest are looked at beforehand."""
        sides = {title: getattr(self.first.settings, title) for title in self._sides}
        columns = {
            title: TimeColumn(f"{title}.time")
            for title, side in sides.items()
            if side.time and not side.time_format
        }
        chunks = self._read()
        for count, (piece, chunk) in enumerate(chunks):
            ends = slice(None, None, max(1, len(chunk.rows) - 1) if count else 1)
            _observe(columns, piece, chunk, ends)
            if any(column.is_in_doubt for column in columns.values()):
                yield from _with_time_formats(columns, chain([(piece, chunk)], chunks))
                return
            yield piece, chunk

    def _read(self) -> Iterator[tuple[Piece, Chunk]]:
        piece = self.first
        while True:
            for chunk in self._fields.chunks():
                yield piece, chunk
            if (following := next(self._tables, None)) is None:
                return
            self._index, table = following
            self._fields = Fields(table, self._sides, self._transforms)
            piece = Piece(table, self._bind(self._fields))


def _observe(columns: dict[str, TimeColumn], piece: Piece, chunk: Chunk, rows: slice) -> None:
    for title, column in columns.items():
        places = (f"{piece.table.name}: {piece.table.place} {it}" for it in chunk.numbers[rows])
        column.observe(getattr(piece.settings, title).time, chunk.rows_for(title)[rows], places)


def _with_time_formats(
    columns: dict[str, TimeColumn], chunks: Iterator[tuple[Piece, Chunk]]
) -> Iterator[tuple[Piece, Chunk]]:
    """A pipe can be read only once, so the rows wait in a temporary file."""
    pieces = []
    with temporary_files_explained("the rows"), closing(tempfile.TemporaryFile()) as waiting:
        for piece, chunk in chunks:
            _observe(columns, piece, chunk, slice(None))
            pieces.append(piece)
            pickle.dump(chunk, waiting)
        name = pieces[0].table.name
        order = next(filter(None, [column.order() for column in columns.values()]), None)
        for title, column in columns.items():
            if time_format := column.time_format(order):
                log.info("times recognised", file=name, **{f"{column.setting}_format": time_format})
                for piece in set(pieces):
                    side = getattr(piece.settings, title)
                    side = side.model_copy(update={"time_format": time_format})
                    piece.settings = piece.settings.model_copy(update={title: side})
        waiting.seek(0)
        for piece in pieces:
            yield piece, pickle.load(waiting)
