"""What every file format offers: named columns, then rows, read once and in order."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, Final, NamedTuple

from worker.replay.source import Source

SAMPLE_LINES: Final = 1000
_SAMPLE_CHARACTERS: Final = 16 << 20

Row = dict[str, Any]


class Use(enum.Enum):
    """What a column is needed for, which tells a format without types how to read it."""

    ID = enum.auto()
    NUMBER = enum.auto()
    TIME = enum.auto()
    LABEL = enum.auto()
    TEXT = enum.auto()


class Unreadable(NamedTuple):
    """In place of a row that cannot be split into fields."""

    reason: str


# A row's place, and the row. None is a deleted record in a topic's dump.
NumberedRow = tuple[int, Row | Unreadable | None]


class Table(ABC):
    """The rows of one input."""

    place = "line"  # what the numbers beside the rows count
    declares_columns = True  # or else `columns` has only those that the first rows show
    columns: list[str]

    def __init__(self, source: Source) -> None:
        self.source = source

    @property
    def fraction_read(self) -> float | None:
        return self.source.fraction_read

    @abstractmethod
    def rows(self, uses: Mapping[str, Use]) -> Iterator[NumberedRow]:
        """Each row that is not blank, after its place, with at least the columns in `uses`."""


def look_ahead(lines: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """The first lines, and all lines from the start again."""
    sample: list[str] = []
    characters = 0
    for line in lines:
        sample.append(line)
        characters += len(line)
        if len(sample) == SAMPLE_LINES or characters > _SAMPLE_CHARACTERS:
            break
    return sample, chain(sample, lines)
