"""Turn the text of a cell into the value that a message would have held.

Only the spelling changes here; the decoder judges the value. A cell that could mean two things
stops the run, because a wrong guess would give a wrong AUC with no sign of it.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Final

from worker.config.spelling import normalized
from worker.replay.tables.formula_errors import FORMULA_ERRORS
from worker.replay.tables.table import Use
from worker.replay.tables.texts import Texts

# How R, pandas, databases and spreadsheets write a missing value.
_MISSING: Final = FORMULA_ERRORS | {"NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NULL", "null", r"\N"}
_LONGEST_MISSING: Final = max(map(len, _MISSING))

_DECIMAL_COMMA: Final = re.compile(
    r"[+-]?([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+),[0-9]+([eE][+-]?[0-9]+)?"
)
_DECIMAL_POINT: Final = re.compile(
    r"[+-]?([0-9]*|[1-9][0-9]{0,2}(,[0-9]{3})+)\.[0-9]+([eE][+-]?[0-9]+)?"
)
_MAYBE_THOUSANDS: Final = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPACED_THOUSANDS: Final = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '\u2019][0-9]{3})+([.,][0-9]+)?")
_GROUPING: Final = re.compile("[ '\u2019]")
_PLAIN_NUMBER: Final = re.compile(r"[+-]?([0-9]*+\.)?[0-9]++")
_WHOLE_FLOAT: Final = re.compile(r"-?[0-9]{1,15}\.0")
_ROUNDED_ID: Final = re.compile(r"[0-9][.,][0-9]+[eE]\+[0-9]+")
_AS_TEXT: Final = re.compile(r'="(.*)"')  # the formula that keeps Excel from rounding
SPACES: Final = " \t\r\n\v\f\x1c\x1d\x1e\x1f"


class AmbiguousCell(ValueError):
    """A cell with two meanings. The message gives both, and how to settle it."""


class CellReader:
    """The reader of one column's cells. `mark` is its decimal mark, or None if that is in doubt."""

    def __init__(self, index: int, use: Use, mark: str | None) -> None:
        self.index, self.use, self._mark = index, use, mark
        readers: dict[Use, Callable[[str], object]] = {
            Use.ID: _read_id,
            Use.NUMBER: self._read_number,
            Use.TIME: self._read_number,
            Use.LABEL: _read_label,
            Use.ANY: self._read_any,
        }
        self._read = readers.get(use, str)

    def read(self, cell: str) -> object:
        cell = cell.strip()
        return self._read(cell) if cell else None

    def read_plain(self, cells: Sequence[str]) -> Sequence[object] | None:
        """A shortcut: many cells at once, unless some need `read`."""
        if not cells or self.use in (Use.LABEL, Use.ANY):
            return None
        if isinstance(cells, Texts):
            if self.use is Use.NUMBER and self._mark == "." and (floats := cells.floats()):
                return floats
            text, shortest = cells.joined.decode(), cells.shortest
        else:
            text, shortest = "".join(cells), min(map(len, cells))
        if not text.isascii() or not shortest:
            return None
        if self.use is Use.NUMBER:
            with suppress(ValueError):
                is_plain = "_" not in text and (self._mark == "." or "." not in text)
                return list(map(float, cells)) if is_plain else None
            return None
        marks = {Use.ID: SPACES + ".,=", Use.TIME: ",%'"}.get(self.use, SPACES)
        if any(mark in text for mark in marks):
            return None
        if self.use is Use.TIME:  # a colon tells it from a number
            trimmed = list(map(str.strip, cells))
            is_plain = text.count(":") >= len(cells) or text.isdigit()
            return trimmed if is_plain and all(trimmed) else None
        may_be_missing = self.use is not Use.TEXT and shortest <= _LONGEST_MISSING
        return None if may_be_missing and not _MISSING.isdisjoint(cells) else cells

    def _read_any(self, cell: str) -> str:
        """Text stays as it is, unless it is a number in print's or another country's spelling."""
        number = _in_ascii(cell)
        if self._mark == "," and (
            _DECIMAL_COMMA.fullmatch(number) or _MAYBE_THOUSANDS.fullmatch(number)
        ):
            return number.replace(".", "").replace(",", ".")
        return number if number is not cell and _PLAIN_NUMBER.fullmatch(number) else cell

    def _read_number(self, cell: str) -> str:
        """Reads "0,5" as 0.5 anywhere, and "1,234" only where the comma is known as the mark."""
        cell = _in_ascii(cell)
        if cell.endswith("%"):
            number = self._read_number(cell.rstrip("% "))
            return f"{number}e-2" if _PLAIN_NUMBER.fullmatch(number) else cell
        if spaced := _SPACED_THOUSANDS.fullmatch(cell):
            return cell.replace(spaced[1][0], "").replace(",", ".")
        if self._mark == "." and "," not in cell:
            return cell
        if _MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] != self._mark:
            whole, fraction = re.split("[.,]", cell)
            raise AmbiguousCell(
                f"{cell!r} could be {whole}{fraction} or {whole} and {fraction} thousandths; "
                "save the column with no thousands separators, and with four decimals if it has any"
            )
        if _DECIMAL_COMMA.fullmatch(cell):
            return cell.replace(".", "").replace(",", ".")
        return cell.replace(",", "") if _DECIMAL_POINT.fullmatch(cell) else cell


def cell_readers(
    uses: Mapping[str, Use], names: list[str], sample: Sequence[Sequence[object]], separator: str
) -> dict[str, CellReader]:
    """One for each column in use. `sample` has the first rows, which show the decimal marks.

    A column that shows none has points, unless the file gives cause for doubt: its other columns
    have decimal commas, or they show nothing and it has the semicolons that go with those.
    """
    marks = {
        name: _decimal_mark(cell_at(row, names.index(name)) for row in sample)
        for name, use in uses.items()
        if use in (Use.NUMBER, Use.TIME, Use.ANY)
    }
    shown = [mark for name, mark in marks.items() if uses[name] is not Use.ANY]
    is_in_doubt = "," in shown or (separator == ";" and "." not in shown)
    usual = None if is_in_doubt else "."
    return {it: CellReader(names.index(it), uses[it], marks.get(it) or usual) for it in uses}


def cell_at(row: Sequence[object], index: int) -> object:
    return row[index] if index < len(row) else None


def _decimal_mark(cells: Iterable[object]) -> str | None:
    numbers = [_in_ascii(cell).strip().rstrip("% ") for cell in cells if isinstance(cell, str)]
    telling = [_GROUPING.sub("", it) for it in numbers if not _MAYBE_THOUSANDS.fullmatch(it)]
    if any(map(_DECIMAL_POINT.fullmatch, telling)):
        return "."
    return "," if any(map(_DECIMAL_COMMA.fullmatch, telling)) else None


def _in_ascii(cell: str) -> str:
    """Without no-break spaces, wide digits or a typeset minus."""
    return cell if cell.isascii() else normalized("NFKC", cell).replace("\N{MINUS SIGN}", "-")


def _read_id(cell: str) -> str | None:
    if kept := _AS_TEXT.fullmatch(cell):
        return kept[1]
    if "." in cell or "," in cell:
        if _WHOLE_FLOAT.fullmatch(cell):  # pandas writes a column of integers with gaps like this
            return cell[:-2]
        if _ROUNDED_ID.fullmatch(cell):
            raise AmbiguousCell(
                f"the ID {cell!r} was rounded to a number, so different IDs now look the same; "
                "export the column as text"
            )
    return None if cell in _MISSING else cell


def _read_label(cell: str) -> str | None:
    if not cell.isascii() and cell.isdecimal():
        return normalized("NFKC", cell)
    if "," in cell and re.fullmatch(r"-?[0-9],0+", cell):
        return cell.partition(",")[0]
    return None if cell in _MISSING else cell
