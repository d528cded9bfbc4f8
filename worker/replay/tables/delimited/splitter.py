"""Split blocks of lines into rows of cells, in whichever way of quoting fits them.

Most programs double a quote inside a field. Spark, MySQL and R's write.table put a backslash
before it, and some write tabs between fields that are never quoted.
"""

import csv
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Final, NamedTuple

from worker.errors import UsageError
from worker.replay.tables.delimited.header import Header, split_loosely


class Split(NamedTuple):
    """The rows of a block, each with its first line's number."""

    numbers: Sequence[int]
    rows: list[list[str]]
    lines_used: int  # the rest start a row that does not end in the block
    forgiven: int = 0  # rows with text after a closing quote
    is_broken: bool = False  # whether that last row can never end well


def _doubled(lines: list[str], quote: str) -> list[str]:
    return lines


def _backslashed(lines: list[str], quote: str) -> list[str]:
    escape = re.compile(rf"\\([\\{quote}])")
    return [escape.sub(lambda it: it[1] * (1 + (it[1] == quote)), line) for line in lines]


def _unquoted(lines: list[str], quote: str) -> list[str]:
    cells = re.compile(rf"(?<![^\t]) *{quote}[^\t\r\n]*")
    return [cells.sub(lambda it: f'"{it[0].replace(quote, quote * 2)}"', line) for line in lines]


# Each gives the lines as they would be with doubled quotes.
_QUOTINGS: Final[list[Callable[[list[str], str], list[str]]]] = [_doubled, _backslashed, _unquoted]


class Splitter:
    def __init__(self, name: str, header: Header) -> None:
        self.next_line = header.last_line + 1
        self.unfinished: list[str] = []  # the lines of a row that has not ended, from `next_line`
        self._name = name
        self._header = header
        self._quotings = _QUOTINGS if header.separator == "\t" else _QUOTINGS[:2]
        self._quoting = _QUOTINGS[0]

    def split(self, block: list[str]) -> Split:
        """The rows that end in the next block. The first starts after the header."""
        lines = self.unfinished + block
        split = self._best(lines, self.next_line, is_last=False)
        self.next_line += split.lines_used
        self.unfinished = lines[split.lines_used :]
        return split

    def finish(self) -> Split:
        return self._best(self.unfinished, self.next_line, is_last=True)

    def _best(self, lines: list[str], first: int, is_last: bool) -> Split:
        def trouble(split: Split) -> tuple[bool, int]:
            is_broken = split.is_broken or (is_last and split.lines_used < len(lines))
            widths = list(map(len, split.rows))
            fitting = widths.count(len(self._header.cells)) + widths.count(0)
            return is_broken, len(widths) - fitting + split.forgiven

        quote = self._header.quote
        best = self._split(self._quoting(lines, quote), first)
        least = trouble(best)
        for quoting in self._quotings:
            is_needed = least[0] if quoting is _unquoted else any(least)
            if is_needed and quoting is not self._quoting:
                other = self._split(quoting(lines, quote), first)
                if trouble(other) < least:
                    best, least, self._quoting = other, trouble(other), quoting
        if least[0]:
            raise UsageError(
                f"{self._name}: line {first + best.lines_used} opens a quote that is not closed "
                'properly; write a quote inside a field as ""'
            )
        return best

    def _split(self, lines: list[str], first: int) -> Split:
        with suppress(csv.Error):
            rows = list(self._reader(lines))
            if len(rows) == len(lines):
                return Split(range(first, first + len(rows)), rows, len(lines))
        reader, numbers, rows, forgiven = self._reader(lines), list[int](), [], 0
        while (used := reader.line_num) < len(lines):
            try:
                cells = next(reader)
            except csv.Error as error:
                if "end of data" in str(error):
                    return Split(numbers, rows, used, forgiven)
                # Within one line it is only text after a closing quote, such as a space.
                loose = split_loosely([lines[used]], self._header.separator, self._header.quote)
                cells = next(loose, (0, ["\n"]))[1]
                if reader.line_num > used + 1 or cells[-1].endswith(("\n", "\r")):
                    return Split(numbers, rows, used, forgiven, is_broken=True)
                forgiven += 1
            if self._are_rows_themselves(lines[used : reader.line_num]):
                return Split(numbers, rows, used, forgiven, is_broken=True)
            numbers.append(first + used)
            rows.append(cells)
        return Split(numbers, rows, len(lines), forgiven)

    def _are_rows_themselves(self, lines: list[str]) -> bool:
        """Of a row that two stray quotes may have made. Commas are too common in text to tell."""
        if len(lines) == 1 or self._header.separator != "\t":
            return False
        return {line.count("\t") + 1 for line in lines} == {len(self._header.cells)}

    def _reader(self, lines: list[str]) -> Any:
        _, separator, _, quote = self._header
        return csv.reader(
            lines, delimiter=separator, quotechar=quote, skipinitialspace=True, strict=True
        )
