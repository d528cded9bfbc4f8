"""Turn the text of a cell into the value that a message would have held.

Only the spelling changes here; the decoder judges the value. A cell that could mean two things
stops the run, because a wrong guess would give a wrong AUC with no sign of it.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Final

from worker.config.spelling import normalized
from worker.replay.tables.table import Use

# How R, pandas, databases and spreadsheets write a missing value.
_MISSING: Final = frozenset(
    ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", r"\N"]
)

_DECIMAL_COMMA: Final = re.compile(
    r"[+-]?([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+),[0-9]+([eE][+-]?[0-9]+)?"
)
_DECIMAL_POINT: Final = re.compile(
    r"[+-]?([0-9]*|[1-9][0-9]{0,2}(,[0-9]{3})+)\.[0-9]+([eE][+-]?[0-9]+)?"
)
_MAYBE_THOUSANDS: Final = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPACED_THOUSANDS: Final = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '\u2019][0-9]{3})+([.,][0-9]+)?")
_PLAIN_NUMBER: Final = re.compile(r"[+-]?([0-9]*+\.)?[0-9]++")
_WHOLE_FLOAT: Final = re.compile(r"-?[0-9]{1,15}\.0")
_ROUNDED_ID: Final = re.compile(r"[0-9][.,][0-9]+[eE]\+[0-9]+")
_AS_TEXT: Final = re.compile(r'="(.*)"')  # the formula that keeps Excel from rounding
_SPACES: Final = " \t\r\n\v\f\x1c\x1d\x1e\x1f"


class AmbiguousCell(ValueError):
    """Says what a cell could mean and how to settle it."""


class CellReader:
    """For one column. `examples` are its first cells."""

    def __init__(self, use: Use, examples: Sequence[str], separator: str = ",") -> None:
        self._use = use
        self._numbers = _NumberReader(examples, separator)
        readers: dict[Use, Callable[[str], object]] = {
            Use.ID: _read_id,
            Use.NUMBER: self._numbers.read,
            Use.TIME: self._numbers.read,
            Use.LABEL: _read_label,
        }
        self._read = readers.get(use, str)

    def read(self, cell: str) -> object:
        cell = cell.strip()
        return self._read(cell) if cell else None

    def read_plain(self, cells: list[str]) -> Sequence[object] | None:
        """A shortcut: many cells at once, unless some need `read`."""
        text = "".join(cells)
        if self._use is Use.LABEL or not text.isascii():
            return None
        if self._use is Use.NUMBER:
            with suppress(ValueError):
                is_plain = "_" not in text and not self._numbers.decimal_comma
                return list(map(float, cells)) if is_plain else None
            return None
        marks = {Use.ID: _SPACES + ".,=", Use.TIME: ",%'"}.get(self._use, _SPACES)
        if any(mark in text for mark in marks) or min(map(len, cells), default=0) == 0:
            return None
        if self._use is Use.TIME:  # its reader trims it, and a colon tells it from a number
            return cells if text.count(":") >= len(cells) or text.isdigit() else None
        return cells if self._use is Use.TEXT or _MISSING.isdisjoint(cells) else None


class _NumberReader:
    """Reads "0,5" as 0.5 anywhere, and "1,234" only in a column known to have decimal commas."""

    def __init__(self, examples: Sequence[str], separator: str) -> None:
        telling = [
            cell for cell in map(str.strip, examples) if not _MAYBE_THOUSANDS.fullmatch(cell)
        ]
        if any(map(_DECIMAL_POINT.fullmatch, telling)):
            self.decimal_comma = False
        else:
            # Spreadsheets separate by semicolons where the comma is taken.
            hinted = separator == ";" and any("," in cell for cell in examples)
            self.decimal_comma = hinted or any(map(_DECIMAL_COMMA.fullmatch, telling))

    def read(self, cell: str) -> str:
        if not cell.isascii():  # no-break spaces, wide digits, a typeset minus
            cell = normalized("NFKC", cell).replace("\N{MINUS SIGN}", "-")
        if cell.endswith("%"):
            return self._read_percentage(cell)
        if spaced := _SPACED_THOUSANDS.fullmatch(cell):
            return cell.replace(spaced[1][0], "").replace(",", ".")
        if not self.decimal_comma and "," not in cell:
            return cell
        if _MAYBE_THOUSANDS.fullmatch(cell) and ("," in cell) != self.decimal_comma:
            whole, fraction = re.split("[.,]", cell)
            raise AmbiguousCell(
                f"{cell!r} could be {whole}{fraction} or {whole} and {fraction} thousandths; "
                "save the file with one decimal mark and no thousands separators"
            )
        if _DECIMAL_COMMA.fullmatch(cell):
            return cell.replace(".", "").replace(",", ".")
        return cell.replace(",", "") if _DECIMAL_POINT.fullmatch(cell) else cell

    def _read_percentage(self, cell: str) -> str:
        number = self.read(cell.rstrip("% "))
        return f"{number}e-2" if _PLAIN_NUMBER.fullmatch(number) else cell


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
