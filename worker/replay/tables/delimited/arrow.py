"""A shortcut for large CSV files: Arrow, if it is installed, picks columns out of plain lines.

It gives the cells that the `csv` module would, as text, and builds no others.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

from worker.replay.tables.delimited.header import Header


def plain_columns(
    lines: list[str], header: Header, indexes: Sequence[int]
) -> dict[int, list[str]] | None:
    """None unless no line has a quote, and each is a row of the header's width."""
    arrow, text = _arrow(), "".join(lines)
    if arrow is None or header.quote in text or header.separator == " " or not text.isascii():
        return None
    wanted = dict.fromkeys(map(str, indexes), arrow.string())
    names = list(map(str, range(len(header.cells))))
    try:
        table = arrow.csv.read_csv(
            arrow.py_buffer(text.encode()),
            arrow.csv.ReadOptions(use_threads=False, column_names=names, block_size=len(text) + 1),
            arrow.csv.ParseOptions(delimiter=header.separator, quote_char=False),
            arrow.csv.ConvertOptions(column_types=wanted, include_columns=list(wanted)),
        )
    except arrow.ArrowException:
        return None
    if len(table) != len(lines):
        return None
    return {int(name): table[name].to_pylist() for name in wanted}


@cache
def _arrow() -> Any:
    try:
        import pyarrow.csv
    except ImportError:
        return None
    return pyarrow
