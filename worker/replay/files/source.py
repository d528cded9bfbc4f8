"""The bytes and lines of one input: a file, a pipe or standard input, compressed or not.

Content decides what an input is, never its name. A pipe reads as a file does. Any failure to read
becomes a `UsageError` that names the input.
"""

import bz2
import codecs
import gzip
import io
import json
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Final

from worker.errors import UsageError, WorkerError

STANDARD_INPUT: Final = Path("-")
MAX_LINE_CHARACTERS: Final = 8 << 20

_HEAD_BYTES: Final = 512
_BLOCK_BYTES: Final = 1 << 16  # whose records stay in the processor's cache until they are joined
_DECOMPRESSORS: Final[dict[bytes, Callable[[Any], Any]]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_UNREADABLE: Final = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; pipe it through `zstd -dc`",
    rb"\x1f\x8b": "compressed twice; unpack it once",
    rb"(?s).{257}ustar[ \x00]": "a tar archive; unpack it",
    rb"Obj\x01|ARROW1\x00": "an Avro or Arrow file; convert it to Parquet, CSV or JSON Lines",
}
_STRAY_BYTE: Final = re.compile("[\udc80-\udcff]")


class _PeekedStream(io.RawIOBase):
    """A stream whose first bytes can be looked at and still be read."""

    def __init__(self, name: str, inner: io.BufferedIOBase) -> None:
        self._name = name
        self._inner = inner
        self.bytes_read = 0
        self.head = self._unread = self._fetch(inner.read, _HEAD_BYTES)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread[: len(buffer)] or self._fetch(self._inner.read1, len(buffer))
        self._unread = self._unread[len(data) :]
        self.bytes_read += len(data)
        buffer[: len(data)] = data
        return len(data)

    def _fetch(self, read: Callable[[int], bytes], size: int) -> bytes:
        try:
            return read(size)
        except EOFError:
            raise UsageError(f"{self._name} is cut short; copy or export it again") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise UsageError(f"{self._name} is damaged or unreadable: {error}") from None


class Source:
    """An open input. `stream` gives its bytes once, decompressed, and `head` is the first few."""

    def __init__(self, name: str, file: io.BufferedIOBase, encoding: str | None) -> None:
        self.name = name
        self.size_bytes = _size_of(file)
        self._stored = plain = _PeekedStream(name, file)
        for mark, decompress in _DECOMPRESSORS.items():
            if re.match(mark, self._stored.head):
                plain = _PeekedStream(name, decompress(io.BufferedReader(self._stored)))
        self.head = plain.head
        self.stream = io.BufferedReader(plain, 1 << 16)
        self._seekable_file = file if plain is self._stored and self.size_bytes else None
        for mark, what in _UNREADABLE.items():
            if re.match(mark, self.head):
                raise UsageError(f"{name} is {what}")
        shown = json.detect_encoding(self.head)  # by a byte-order mark or zero bytes, in any text
        self._encoding = encoding if encoding and shown == "utf-8" else shown
        try:
            "".encode(encoding or shown)
            self.head_text = self.head.decode(self._encoding, "ignore")
        except (LookupError, UnicodeError):
            raise UsageError(
                f"--encoding {encoding!r} is unknown; try cp1252, gbk or cp932"
            ) from None

    @property
    def fraction_read(self) -> float | None:
        """None for a pipe, whose length is unknown."""
        return self._stored.bytes_read / self.size_bytes if self.size_bytes else None

    def seekable(self, cleanup: ExitStack) -> Any:
        """For a format that is read from its end. A pipe or an archive is copied to disk."""
        if self._seekable_file is not None:
            return self._seekable_file
        with temporary_files_explained(self.name):
            copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self.stream, copy)
            copy.flush()
        return copy

    def texts(self) -> Iterator[str]:
        """Its text, in pieces that end with a line unless that is very long.

        A byte that the encoding does not allow becomes a lone surrogate, so it matters only if a
        field that is used holds it: see `refuse_stray_bytes`.
        """
        arriving = iter(lambda: self.stream.read1(_BLOCK_BYTES), b"")  # what a slow pipe has so far
        rest = ""
        try:
            for decoded in codecs.iterdecode(arriving, self._encoding, "surrogateescape"):
                text = rest + decoded
                end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
                end = len(text) if len(text) - end > MAX_LINE_CHARACTERS else end
                text, rest = text[:end], text[end:]
                if text:
                    yield text
            if rest:
                yield rest
        except UnicodeError:
            raise UsageError(
                f"{self.name} is not valid {self._encoding}; save it as UTF-8"
            ) from None

    def blocks(self, texts: Iterator[str]) -> Iterator[list[str]]:
        """The lines of each of its `texts`, from the first."""
        before = 0
        for text in texts:
            lines = self.lines_of(text, before)
            before += len(lines)
            yield lines

    def lines_of(self, text: str, before: int) -> list[str]:
        """With their line ends. So many lines come `before` this text."""
        lines = io.StringIO(text, newline="").readlines()
        if len(text) > MAX_LINE_CHARACTERS:
            for number, line in enumerate(lines, before + 1):
                if len(line) > MAX_LINE_CHARACTERS:
                    raise UsageError(
                        f"{self.name}: line {number} is over {MAX_LINE_CHARACTERS:,} "
                        "characters long; each row must have a line of its own"
                    )
        return lines

    @contextmanager
    def read_as(self, what: str, extra: str) -> Iterator[None]:
        """Explain the errors of a format's library, which that extra of the package installs."""
        try:
            yield
        except (WorkerError, MemoryError):
            raise
        except ImportError as error:
            advice = f"which needs {error.name}: pip install 'auc-worker[{extra}]'"
            raise UsageError(f"{self.name} is {what}, {advice}") from None
        except Exception as error:  # damage makes these libraries raise anything
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise UsageError(f"{self.name} cannot be read as {what}: {cause}") from None

    def refuse_stray_bytes(self, text: str, number: int, place: str = "line") -> None:
        """Stop at text from a legacy code page. Skipping such rows would bias the result."""
        if stray := _STRAY_BYTE.search(text):
            raise UsageError(
                f"{self.name}: {place} {number} has the byte 0x{ord(stray[0]) & 0xFF:02x}, which "
                f"is not {self._encoding.removesuffix('-sig').upper()}; save the file as UTF-8, "
                "or name its encoding, as in --encoding cp1252"
            )


@contextmanager
def open_source(path: Path, encoding: str | None = None) -> Iterator[Source]:
    """Open `path`, or standard input for "-". A byte-order mark overrules `encoding`."""
    with ExitStack() as stack:
        if path == STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.isatty():
                raise UsageError("nothing is piped to standard input; name a file")
            yield Source("standard input", sys.stdin.buffer, encoding)  # type: ignore[arg-type]
            return
        try:
            file = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise UsageError(f"cannot read {path}: {error.strerror}") from None
        yield Source(str(path), file, encoding)


def joined_files(source: Source, what: str) -> UsageError:
    """The refusal of a format that is read from its end, so that only one part would count."""
    return UsageError(
        f"{source.name} is {what} joined end to end with another file; name each file, or their "
        "folder, instead"
    )


@contextmanager
def temporary_files_explained(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WorkerError(
            f"cannot make a temporary copy of {name}: {error.strerror}; "
            "set TMPDIR to a disk with room"
        ) from None


def _size_of(file: io.BufferedIOBase) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
