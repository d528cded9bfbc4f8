"""Split blocks of lines into rows of cells, in whichever way of quoting fits them.

Most programs double a quote inside a field. Spark, MySQL and R's write.table put a backslash
before it, and some write tabs between fields that are never quoted.
"""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple, get_args

from worker.errors import UsageError
from worker.replay.tables.delimited.header import Header, split_loosely

Quoting = Literal["doubled", "backslashed", "none"]


class Split(NamedTuple):
    """The rows of a block, each with its first line's number."""

    numbers: Sequence[int]
    rows: list[list[str]]
    lines_used: int  # the rest start a row that does not end in the block
    forgiven: int = 0  # rows with text after a closing quote
    is_broken: bool = False  # whether that last row can never end well


class Splitter:
    """What cuts one CSV file's lines into rows, and remembers the quoting that fitted last."""

    def __init__(self, name: str, header: Header) -> None:
        self.next_line = header.last_line + 1
        self.unfinished: list[str] = []  # the lines of a row that has not ended, from `next_line`
        self._name = name
        self._header = header
        self._quoting: Quoting = "doubled"

    def may_pass_over(self, text: str) -> bool:
        """Whether the next text, if it has no quotes, can be cut at its separators alone."""
        return not self.unfinished and not (self._quoting == "backslashed" and "\\" in text)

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

        has_tabs = self._header.separator == "\t"
        best = self._split(lines, first, self._quoting)
        least = trouble(best)
        for quoting in get_args(Quoting):
            is_needed = (least[0] and has_tabs) if quoting == "none" else any(least)
            if is_needed and quoting != self._quoting:
                other = self._split(lines, first, quoting)
                if trouble(other) < least:
                    best, least, self._quoting = other, trouble(other), quoting
        if least[0]:
            raise UsageError(
                f"{self._name}: line {first + best.lines_used} opens a quote that is not closed "
                'properly; write a quote inside a field as ""'
            )
        return best

    def _split(self, lines: list[str], first: int, quoting: Quoting) -> Split:
        _, separator, _, quote = self._header
        if quoting == "backslashed":  # `escapechar` would also take the backslash out of C:\dir
            escape = re.compile(rf"\\([\\{quote}])")
            lines = [escape.sub(lambda it: it[1] * (1 + (it[1] == quote)), line) for line in lines]
        mark = None if quoting == "none" else quote
        read = partial(csv.reader, delimiter=separator, quotechar=mark, skipinitialspace=True)
        with suppress(csv.Error):
            rows = list(read(lines, strict=True))
            if len(rows) == len(lines):
                return Split(range(first, first + len(rows)), rows, len(lines))
        reader, numbers, rows, forgiven = read(lines, strict=True), list[int](), [], 0
        while (used := reader.line_num) < len(lines):
            try:
                cells = next(reader)
            except csv.Error as error:
                if "end of data" in str(error):
                    return Split(numbers, rows, used, forgiven)
                # Within one line it is only text after a closing quote, such as a space.
                loose = split_loosely([lines[used]], separator, quote)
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
