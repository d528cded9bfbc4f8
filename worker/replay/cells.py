"""Turn the text of a CSV cell into the value that a message would have held.

Only the spelling changes here; the decoder judges the value. A cell that could mean two things
stops the run, because a wrong guess would give a wrong AUC with no sign of it.
"""

import re
from collections.abc import Callable, Sequence
from typing import Final

from worker.config.spelling import normalized
from worker.replay.table import Use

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

_YEAR_LAST: Final = re.compile(r"([0-9]{1,2})([-/. ])([0-9]{1,2}|[A-Za-z]{3})\2([0-9]{4})\b(.*)")
_MONTHS: Final = (
    *("jan", "feb", "mar", "apr", "may", "jun"),
    *("jul", "aug", "sep", "oct", "nov", "dec"),
)


class AmbiguousCell(ValueError):
    """Says what a cell could mean and how to settle it."""


def cell_reader(use: Use, examples: Sequence[str], separator: str) -> Callable[[str], object]:
    """The function for a column's trimmed, non-empty cells. `examples` are its first ones."""
    if use is Use.TIME:
        read_number = _NumberReader(examples, separator).read
        return lambda cell: _put_year_first(read_number(cell))
    if use is Use.NUMBER:
        return _NumberReader(examples, separator).read
    return {Use.ID: _read_id, Use.LABEL: _read_label}.get(use, str)


class _NumberReader:
    """Reads "0,5" as 0.5 anywhere, and "1,234" only in a column known to have decimal commas."""

    def __init__(self, examples: Sequence[str], separator: str) -> None:
        telling = [
            cell for cell in map(str.strip, examples) if not _MAYBE_THOUSANDS.fullmatch(cell)
        ]
        if any(map(_DECIMAL_POINT.fullmatch, telling)):
            self._decimal_comma = False
        else:
            # Spreadsheets separate by semicolons where the comma is taken.
            hinted = separator == ";" and any("," in cell for cell in examples)
            self._decimal_comma = hinted or any(map(_DECIMAL_COMMA.fullmatch, telling))

    def read(self, cell: str) -> str:
        if not cell.isascii():  # no-break spaces, wide digits, a typeset minus
            cell = normalized("NFKC", cell).replace("\N{MINUS SIGN}", "-")
        if cell.endswith("%"):
            return self._read_percentage(cell)
        if spaced := _SPACED_THOUSANDS.fullmatch(cell):
            return cell.replace(spaced[1][0], "").replace(",", ".")
        if not self._decimal_comma and "," not in cell:
            return cell
        if _MAYBE_THOUSANDS.fullmatch(cell) and ("," in cell) != self._decimal_comma:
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


def _put_year_first(cell: str) -> str:
    """Reads "2 Mar 2025" and "02.03.2025", whose day is first wherever they are written."""
    date = _YEAR_LAST.fullmatch(cell)
    if date is None:
        return cell
    day, mark, month, year, rest = date.groups()
    if month.lower() in _MONTHS:
        month = str(_MONTHS.index(month.lower()) + 1)
    elif mark != "." and month.isdigit():
        raise AmbiguousCell(
            f"dates such as {cell[:40]!r} have the day first in some countries and the month in "
            "others; format the column as yyyy-mm-dd hh:mm:ss"
        )
    return f"{year}-{month}-{day}{rest}"


def _read_id(cell: str) -> str | None:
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
