"""What every file format offers: named columns, then rows, read once and in order."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import Any, Final, NamedTuple

from worker.errors import UsageError
from worker.replay.files.source import Source
from worker.replay.tables.by_column import Row, set_column

SAMPLE_LINES: Final = 1000
CHUNK_ROWS: Final = 2048
_SAMPLE_CHARACTERS: Final = 16 << 20


class EmptyInput(UsageError):
    """A file with nothing in it, which is no fault in one part of many."""


class Use(enum.Enum):
    """What a column is needed for, which tells a format without types how to read it."""

    ID = enum.auto()
    NUMBER = enum.auto()
    TIME = enum.auto()
    LABEL = enum.auto()
    TEXT = enum.auto()
    ANY = enum.auto()  # only a transform reads it


class Unreadable(NamedTuple):
    """A row that cannot be split into fields."""

    reason: str


class Chunk(NamedTuple):
    """Consecutive rows that are not blank, and their places.

    A row of None is a deleted record in a topic's dump, unless `unreadable` has its index.
    `made` has, by a side's title, what its transform made of each row.
    """

    numbers: Sequence[int]
    rows: Sequence[Row | None]
    unreadable: Mapping[int, str] = {}
    made: Mapping[str, Sequence[Any]] = {}

    def rows_for(self, title: str) -> Sequence[Any]:
        """As the decoder of that side takes them."""
        return self.made.get(title, self.rows)

    @classmethod
    def of(cls, numbered: Sequence[tuple[int, Row | Unreadable | None]]) -> "Chunk":
        return cls(
            [number for number, _ in numbered],
            [row if isinstance(row, dict) else None for _, row in numbered],
            {at: row.reason for at, (_, row) in enumerate(numbered) if isinstance(row, Unreadable)},
        )


class InputTable(ABC):
    """The rows of one file, or of one sheet."""

    place = "line"  # what the numbers beside the rows count
    declares_columns = True  # or else `columns` has only those that the first rows show
    has_text_cells = False  # whether text may stand for a number or a list
    if_only_row = ""  # what to advise if its first row is all that it has, and is of no use
    columns: list[str]

    def __init__(self, source: Source) -> None:
        self.source = source
        self.name = source.name
        self.constants: Mapping[str, str | None] = {}  # further columns, from its folders' names

    @property
    def fraction_read(self) -> float | None:
        return self.source.fraction_read

    @abstractmethod
    def chunks(self, uses: Mapping[str, Use]) -> Iterator[Chunk]:
        """Its rows, with at least the columns in `uses`."""

    def filled_chunks(self, uses: Mapping[str, Use]) -> Iterator[Chunk]:
        """Those that have rows, with the `constants` in them."""
        for chunk in self.chunks(uses):
            for name, value in self.constants.items():
                set_column(chunk.rows, name, repeat(value, len(chunk.rows)))
            if chunk.rows:
                yield chunk


def names_in(rows: Iterable[object]) -> list[str]:
    names = {name: None for row in rows if isinstance(row, dict) for name in row}
    return [name for name in names if isinstance(name, str)]


def look_ahead(blocks: Iterator[list[str]]) -> tuple[list[str], Iterator[list[str]]]:
    """The first lines, and all blocks of lines from the start again, the first holding those."""
    first: list[str] = []
    characters = 0
    for block in blocks:
        first += block
        characters += sum(map(len, block))
        if len(first) >= SAMPLE_LINES or characters > _SAMPLE_CHARACTERS:
            break
    return first[:SAMPLE_LINES], chain([first], blocks)
