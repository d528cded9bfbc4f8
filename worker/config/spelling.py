"""When a value in a record is the value that the config names.

Case, surrounding space and type do not matter: 1, 1.0, "1", "1.0", true and "True" are all one.
Nor does it matter whether an accent is composed with its letter. All of this takes linear time.
"""

import math
import re
import unicodedata
from itertools import pairwise
from typing import Final, Literal

MAX_FOLDED_CHARACTERS: Final = 65_536
MAX_MARKS: Final = 32  # in a row; Unicode's stream-safe text has at most 30

_BOOLEANS: Final = {"true": "1", "false": "0"}
_WHOLE_NUMBER: Final = re.compile(r"\+?(-?[0-9]++)(?:\.0*+)?")
# Every character that is a combining mark or decomposes into some, and also some symbols.
_MARK: Final = r"(?:[^\w\x00-\u02ff]|[\uff9e\uff9f])"
_MANY_MARKS: Final = re.compile(rf"(?<!{_MARK}){_MARK}{{{MAX_MARKS + 1},}}+")


def normalized(form: Literal["NFC", "NFKC"], text: str) -> str:
    """`unicodedata.normalize`, whose time is quadratic in a run of marks, so long runs are cut.

    Text of over `MAX_FOLDED_CHARACTERS` stays as it is.
    """
    if len(text) <= MAX_MARKS or text.isascii():
        return unicodedata.normalize(form, text)
    if len(text) > MAX_FOLDED_CHARACTERS:
        return text
    cuts = [0]
    for run in _MANY_MARKS.finditer(text):
        cuts += range(run.start() + MAX_MARKS, run.end(), MAX_MARKS)
    pieces = [text[start:end] for start, end in pairwise([*cuts, len(text)])]
    return "".join([unicodedata.normalize(form, piece) for piece in pieces])


def spelling_of(value: object) -> str | None:
    """The text that all spellings of a value share, or None if it is not one plain value."""
    if isinstance(value, str):
        text = value.strip()
        if text.isascii():
            text = text.lower()
        elif len(text) <= MAX_FOLDED_CHARACTERS:
            text = normalized("NFC", text.casefold())
        whole = _WHOLE_NUMBER.fullmatch(text)
        return whole[1] if whole else _BOOLEANS.get(text, text)
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float) and math.isfinite(value):
        return str(int(value)) if value.is_integer() else repr(value)
    return None
