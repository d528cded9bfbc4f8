"""JSON Lines: one object on each line, shaped like the value of a message."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Final

import orjson

from worker.errors import UsageError
from worker.replay.source import Source
from worker.replay.table import NumberedRow, Row, Table, Unreadable, Use

_LINES_TO_RECOGNISE: Final = 10
_LONG_INTEGER: Final = re.compile(r"[0-9]{19}")
_OBJECT: Final = re.compile(r'\s*\{\s*["}]')
_DOCUMENT: Final = re.compile(r"\s*(\[\s*[{\]]|\{[ \t]*[\r\n])")


def _parse_exactly(text: str) -> Any:
    """Keeps integers of any length exact and allows NaN, as Python writes it. Raises ValueError."""
    if not _LONG_INTEGER.search(text):  # orjson would round one to a float
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(text)
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("nested too deeply") from None


def refuse_json_document(source: Source) -> None:
    """Stop at a JSON array or indented JSON, which would read as rows that are all broken."""
    start = source.head.decode("ascii", "ignore").replace("\0", "")
    if document := _DOCUMENT.match(start):
        program = "'.[]'" if document[1].startswith("[") else "."
        raise UsageError(
            f"{source.name} is JSON, but not JSON Lines (one object on each line); "
            f"convert it with `jq -c {program}`"
        )


def is_json_lines(sample: list[str]) -> bool:
    return any(map(_OBJECT.match, sample[:_LINES_TO_RECOGNISE]))


class JsonTable(Table):
    declares_columns = False

    def __init__(self, source: Source, sample: list[str], lines: Iterator[str]) -> None:
        super().__init__(source)
        self._lines = lines
        rows = [self._parse(text, line) for line, text in enumerate(sample, 1)]
        self.columns = list({key: None for row in rows if isinstance(row, dict) for key in row})

    def rows(self, uses: Mapping[str, Use]) -> Iterator[NumberedRow]:
        for line, text in enumerate(self._lines, 1):
            if not text.isspace():
                yield line, self._parse(text, line)

    def _parse(self, text: str, line: int) -> Row | Unreadable | None:
        if not text.isascii():
            self.source.refuse_stray_bytes(text, line)
            text = text.lstrip("\ufeff")  # each of several joined files may bring its own mark
        try:
            row = _parse_exactly(text.rstrip(", \t\r\n"))
        except ValueError as error:
            return Unreadable(f"not valid JSON: {getattr(error, 'msg', error)}")
        return row if isinstance(row, dict | None) else Unreadable("not a JSON object")
