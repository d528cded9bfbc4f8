"""Follow paths into a large JSON text, building only the plain values at their ends.

Built whole, JSON can take 50 times its size. An outline is only a range of the text, and a step
costs one pass over the object or list that it is taken in. msgspec checks the text and finds an
object's members. It could give a list's items only all at once, so those are counted off here.
"""

import json
import re
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, Final

import msgspec
import numpy as np

from worker.config.paths import Each, Where
from worker.config.spelling import spelling_of
from worker.core.decode.projection import object_of

_MAX_BUILT_BYTES: Final = 32_768  # room for a map of 100 classes
_STRING: Final = rb'"(?:[^"\\]++|\\.)*+"'
_TO_NEXT_BRACKET: Final = re.compile(rb'(?:%b|[^"\[\]{}]++)*+.' % _STRING)
# With the space and the comma before it: a plain value, or a list or an object that holds no other.
_FLAT_ITEM: Final = re.compile(
    rb'[\s,]*+(%b|[^\s,"\[\]{}]++|[\[{](?:%b|[^"\[\]{}]++)*+[\]}])?' % (_STRING, _STRING)
)
_RAW_SURROGATE: Final = re.compile(rb"\xed[\xa0-\xbf].")
_HALF_SURROGATE: Final = re.compile(
    rb"(\\ud[89ab]\w\w\\ud[c-f]\w\w)|\\ud[89a-f][0-9a-f]{2}", re.IGNORECASE
)


def outline_of(data: bytes) -> Any:
    """An `Outline`, or a plain value. Raises what `json.loads` would, for the same texts."""
    encoding = json.detect_encoding(data)
    if encoding != "utf-8":
        data = data.decode(encoding, "surrogatepass").encode(errors="surrogatepass")
    elif not data.isascii():
        data.decode(errors="surrogatepass")
    strict = data if data.isascii() else _RAW_SURROGATE.sub("\ufffd".encode(), data)
    try:
        whole = msgspec.json.decode(strict, type=msgspec.Raw)
    except msgspec.DecodeError:
        strict = _made_strict(strict)
        try:
            whole = msgspec.json.decode(strict, type=msgspec.Raw)
        except msgspec.DecodeError as error:
            at = re.search(r"\(byte (\d+)\)", str(error))
            read = data[: int(at[1])] if at else data
            raise json.JSONDecodeError(
                "broken or cut short", "", len(read.decode(errors="replace"))
            ) from None
    return Outline(data, strict, 0, len(data))._node(*_range_of(whole, strict))


class Outline:
    """A JSON object or list that is left as text, and parsed only where a path leads.

    `strict` is the checked twin of `data`, with the same offsets.
    """

    def __init__(self, data: bytes, strict: bytes, start: int, end: int) -> None:
        self._data, self._strict, self._start, self._end = data, strict, start, end
        self.is_object = data[start] == ord("{")
        self._found: dict[object, Any] = {}

    def step(self, step: str | int | Where) -> Any:
        """What is there: a plain value, another outline, or None."""
        if isinstance(step, str):
            return (self.members((step,)) or {}).get(step)
        if step not in self._found:
            self._found[step] = None if self.is_object else self._item(step)
        return self._found[step]

    def items(self, each: Each, limit: int) -> list[Any]:
        """The first of a slice of a list."""
        from_end = min(each.start or 0, each.stop or 0) < 0
        wanted = each.of(sum(1 for _ in self._items()) if from_end else self._end)[:limit]
        found = list(islice(self._items(), wanted.start, wanted.stop, wanted.step))
        if len(found) == limit:  # it will be refused
            return [None] * limit
        return [self._node(*span) for span in found]

    def members(self, names: tuple[str, ...]) -> dict[str, Any] | None:
        """Those of an object that have these names. None for a list."""
        if not self.is_object:
            return None
        key = frozenset(names)
        if key not in self._found:
            self._found[key] = self._read_members(names)
        members: dict[str, Any] = self._found[key]
        return members

    def _read_members(self, names: tuple[str, ...]) -> dict[str, Any]:
        spelt = {name: name for name in names}
        if self._strict is not self._data:
            spelt = {_made_strict(it.encode(errors="replace")).decode(): it for it in spelt}
        found = _decoder_of(*spelt).decode(memoryview(self._strict)[self._start : self._end])
        return {
            name: self._node(*_range_of(found[key], self._strict))
            for key, name in spelt.items()
            if key in found
        }

    def stand_in(self) -> Any:
        """For a path that ends here. No field can be a large one, so that is empty."""
        if self._end - self._start <= _MAX_BUILT_BYTES:
            return json.loads(self._data[self._start : self._end])
        return {} if self.is_object else []

    def _item(self, step: int | Where) -> Any:
        if isinstance(step, Where):
            wanted = spelling_of(step.value)
            for start, end in self._items():
                if self._data[start] == ord("{"):
                    item = self._node(start, end)
                    if (name := item.step(step.name)) is not None and spelling_of(name) == wanted:
                        return item
            return None
        if step >= 0:
            found = next(islice(self._items(), step, None), None)
        else:
            last = deque(self._items(), maxlen=-step)
            found = last[0] if len(last) == -step else None
        return found and self._node(*found)

    def _items(self) -> Iterator[tuple[int, int]]:
        at = self._start + 1
        while (item := _FLAT_ITEM.match(self._data, at)) and (at := item.end()) < self._end:
            if item[1]:
                yield item.span(1)
            elif at < self._end - 1:
                start, at = at, self._after_collection(at)
                yield start, at
            else:
                return

    def _after_collection(self, start: int) -> int:
        depth = 0
        for bracket in _TO_NEXT_BRACKET.finditer(self._data, start):
            depth += 1 if self._data[bracket.end() - 1] in b"[{" else -1
            if not depth:
                return bracket.end()
        raise AssertionError("the text was checked")

    def _node(self, start: int, end: int) -> Any:
        if self._data[start] in b"{[":
            return Outline(self._data, self._strict, start, end)
        try:
            return json.loads(self._data[start:end].decode(errors="surrogatepass"))
        except ValueError:  # a whole number with more digits than Python converts
            return float(self._data[start:end])


def _made_strict(data: bytes) -> bytes:
    """Replace what only the standard library takes by strict JSON of the same length."""
    for word in (b"NaN", b"-Infinity", b"Infinity"):
        data = data.replace(word, b"[".ljust(len(word) - 1) + b"]")
    if b"\\ud" not in data and b"\\uD" not in data:
        return data
    strict = bytearray(data)
    for found in _HALF_SURROGATE.finditer(data):
        strict[found.start() : found.end()] = found[1] or b"\\ufffd"
    return bytes(strict)


@lru_cache(256)
def _decoder_of(*names: str) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(object_of(dict.fromkeys(names, msgspec.Raw), msgspec.Raw))


def _range_of(raw: msgspec.Raw, text: bytes) -> tuple[int, int]:
    """A `Raw` is a view of the text, and only its address says of which part."""
    start = np.frombuffer(raw, "B").ctypes.data - np.frombuffer(text, "B").ctypes.data
    return start, start + len(raw)
