"""JSON objects, shaped like the values of messages: one on each line, or in one document."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any, Final

import msgspec

from worker.errors import UsageError
from worker.replay.files.source import MAX_LINE_CHARACTERS, Source
from worker.replay.tables.by_column import Row
from worker.replay.tables.table import Chunk, EmptyInput, InputTable, Unreadable, Use, names_in

_LINES_TO_RECOGNISE: Final = 10
_OBJECT: Final = re.compile(r'\s*\{\s*["}]')
_REMARK: Final = r"(?://|#|```)[^\r\n]*+[\r\n]"  # a comment, or a fence of Markdown
_DOCUMENT: Final = re.compile(rf"[\s\ufeff]*+(?:{_REMARK}\s*+)*(\[\s*[{{\]]|\{{[ \t]*[\r\n])")
_GAP: Final = re.compile(rf"[\s,\ufeff]*+(?:{_REMARK}[\s,\ufeff]*+)*")
_NOT_AN_OBJECT: Final = Unreadable("not a JSON object")
_RUN_TOGETHER: Final = Unreadable("several JSON objects run together; give each a line of its own")
_ONE_OBJECT: Final = (
    "The whole file is one JSON object, and so one row. If it holds a table, as pandas' to_json "
    'writes by default, save an object for each row, as to_json(orient="records") does'
)


def _parse_exactly(text: str) -> Any:
    """Keeps integers of any length exact and allows NaN, as Python writes it. Raises ValueError."""
    try:
        with suppress(msgspec.DecodeError):
            return msgspec.json.decode(text)
        return json.loads(text)
    except RecursionError:
        raise ValueError("nested too deeply") from None


def is_json_document(source: Source) -> bool:
    return bool(_DOCUMENT.match(source.head_text))


def is_json_lines(sample: list[str]) -> bool:
    return any(map(_OBJECT.match, sample[:_LINES_TO_RECOGNISE]))


class JsonLines(InputTable):
    """A file with a JSON object on each line."""

    declares_columns = False

    def __init__(self, source: Source, sample: list[str], blocks: Iterator[list[str]]) -> None:
        super().__init__(source)
        self._blocks = blocks
        first = self._chunk(sample, 1)
        self.columns, self.if_only_row = names_in(first.rows), _advice_on(first)

    def chunks(self, uses: Mapping[str, Use]) -> Iterator[Chunk]:
        first = 1
        for lines in self._blocks:
            yield self._chunk(lines, first)
            first += len(lines)

    def _chunk(self, lines: list[str], first: int) -> Chunk:
        numbered = enumerate(lines, first)
        data = [(n, it) for n, it in numbered if it[0] == "{" or not _GAP.fullmatch(f"{it}\n")]
        return Chunk.of([(n, self._parse(text, n)) for n, text in data])

    def _parse(self, text: str, line: int) -> Row | Unreadable | None:
        if not text.isascii():
            self.source.refuse_stray_bytes(text, line)
            text = text.lstrip("\ufeff")  # each of several joined files may bring its own mark
        try:
            row = _parse_exactly(text.rstrip(", \t\r\n"))
        except ValueError as error:
            cause, at = getattr(error, "msg", error), getattr(error, "pos", 0)
            if (
                cause == "Extra data"
                and _OBJECT.match(text)
                and _OBJECT.match(text[at:].lstrip(","))
            ):
                return _RUN_TOGETHER
            return Unreadable(f"not valid JSON: {cause}")
        return row if isinstance(row, dict | None) else _NOT_AN_OBJECT


class JsonDocument(InputTable):
    """Arrays of objects, or indented objects one after another, read a piece at a time.

    There is no line to go on from after a fault, so any fault stops the run.
    """

    place = "item"
    declares_columns = False

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._items = 0
        self._in_array = False
        chunks = (chunk for chunk in self._read() if chunk.rows)
        if (first := next(chunks, None)) is None:
            raise EmptyInput(f"{source.name} is empty")
        self._chunks = chain([first], chunks)
        self.columns, self.if_only_row = names_in(first.rows), _advice_on(first)

    def chunks(self, uses: Mapping[str, Use]) -> Iterator[Chunk]:
        return self._chunks

    def _read(self) -> Iterator[Chunk]:
        rest, fault = "", ""
        for text in chain(self.source.texts(), "\n"):  # which ends a remark on the last line
            chunk, rest, fault = self._take_items(rest + text)
            if len(rest) > MAX_LINE_CHARACTERS:
                raise self._refusal(
                    f"is not valid JSON ({fault}), or is over {MAX_LINE_CHARACTERS:,} characters"
                )
            yield chunk
        if rest or self._in_array:
            raise self._refusal(f"is cut short or not valid JSON ({fault or 'no closing ]'})")

    def _take_items(self, text: str) -> tuple[Chunk, str, str]:
        """Also returns what is left, and why it could not be read. More text may mend that."""
        numbered: list[tuple[int, Row | Unreadable | None]] = []
        parse, at, fault = json.JSONDecoder().raw_decode, 0, ""
        while (gap := _GAP.match(text, at)) and (at := gap.end()) < len(text):
            if text[at] == "[]"[self._in_array]:
                self._in_array, at = not self._in_array, at + 1
                continue
            try:
                item, end = parse(text, at)
            except (ValueError, RecursionError) as error:
                fault = getattr(error, "msg", "nested too deeply, or a number too long").lower()
                break
            self._items += 1
            if not text.isascii():
                self.source.refuse_stray_bytes(text[at:end], self._items, self.place)
            numbered.append(
                (self._items, item if isinstance(item, dict | None) else _NOT_AN_OBJECT)
            )
            at = end
        return Chunk.of(numbered), text[at:], fault

    def _refusal(self, fault: str) -> UsageError:
        return UsageError(f"{self.name}: item {self._items + 1:,} {fault}")


def _advice_on(first: Chunk) -> str:
    values = [value for row in first.rows[:1] if row for value in row.values()]
    return _ONE_OBJECT if any(isinstance(value, dict | list) for value in values) else ""
