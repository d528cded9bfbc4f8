"""When a value in a record is the value that the config names.

Case, surrounding space and type do not matter: 1, 1.0, "1", "1.0", true and "True" are all one.
Nor does it matter whether an accent is composed with its letter.
"""

import math
import re
import unicodedata
from typing import Final

_BOOLEANS: Final = {"true": "1", "false": "0"}
_WHOLE_NUMBER: Final = re.compile(r"\+?(-?[0-9]+)(?:\.0*)?")


def spelling_of(value: object) -> str | None:
    """The text that all spellings of a value share, or None if it is not one plain value."""
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value.strip().casefold())
        whole = _WHOLE_NUMBER.fullmatch(text)
        return whole[1] if whole else _BOOLEANS.get(text, text)
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float) and math.isfinite(value):
        return str(int(value)) if value.is_integer() else repr(value)
    return None
