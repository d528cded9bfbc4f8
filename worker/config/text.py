"""Which encoding a text file has. Config files and data files are both read by this rule.

A byte-order mark decides. Without one, zero bytes beside ASCII letters mean UTF-16, and
everything else is UTF-8. A legacy code page is never guessed.
"""

import codecs
from typing import Final

from worker.errors import UsageError

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS: Final = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def sniff_encoding(head: bytes) -> str:
    """The codec for a file that starts with these bytes. It drops the mark, if there is one."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    head = head[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if odd > len(head) / 8 and odd > 4 * even:
        return "utf-16-le"
    if even > len(head) / 8 and even > 4 * odd:
        return "utf-16-be"
    return "utf-8-sig"


def decode_text(data: bytes, name: str) -> str:
    """A whole file as text. Raises UsageError, naming the first line that is not valid."""
    encoding = sniff_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        raise UsageError(f"{name}: line {line} is not valid text; save the file as UTF-8") from None
