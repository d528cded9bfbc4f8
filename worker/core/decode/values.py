# cython: auto_pickle=False
"""Read what a path found as an ID, a number, a name or a class.

Each reader takes the spellings that producers use and guesses at nothing. It raises Unusable
with the rest of a sentence that starts with the field's name.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Final
from uuid import UUID

from worker.config.spelling import spelling_of
from worker.core.decode.errors import Unusable, is_text, shown
from worker.core.record import MAX_ID_BYTES, MAX_NAME_BYTES

MIN_WEIGHT: Final = 1e-12
MAX_WEIGHT: Final = 1e12
MAX_SEEN: Final = 300  # values of a label, that are kept for the findings

_USUAL_POSITIVES: Final = ("1", "yes")
_USUAL_NEGATIVES: Final = ("0", "-1", "no")
_MAX_DIGITS: Final = 4300  # what Python converts between whole numbers and text
_LONG_TEXT: Final = 1024
_DECIMAL: Final = re.compile(r"\s*+[-+]?\d*+\.?\d*+(?:[eE][-+]?\d++)?\s*+")
_ROW: Final = re.compile(r"[0-9]{1,9}")
_BASE64: Final = re.compile(
    r"(?![A-Z]+\Z)"  # a word in capitals, such as SPAM, is likelier to be just that
    r"(?:[\w+/]{4}){0,5}(?:[\w+/]{2}==|[\w+/]{3}=|[A-Z][\w+/]{2}[A-Z0-9+/])"
)


def read_id(value: Any) -> bytes:
    """Bytes stay as they are, so a binary key is an ID too. `42`, `42.0` and `"42"` are one ID."""
    if isinstance(value, (float, Decimal)):
        if not math.isfinite(value) or value != int(value):
            raise Unusable(f"is {shown(value)}, but an ID is text or a whole number")
        if isinstance(value, float) and abs(value) >= 2**53:
            raise Unusable(f"is {shown(value)}, a float too large to keep an ID's last digits")
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, (str, bytes, int, UUID)):
        raise Unusable(f"is {shown(value)}, but an ID is text or a whole number")
    event_id = _encode(value, MAX_ID_BYTES)
    if not event_id:
        raise Unusable("is empty")
    return event_id


def read_name(value: Any) -> str:
    """A model's name or a segment's value. It is empty if the record gives none."""
    if isinstance(value, (dict, list)):
        raise Unusable(f"is {shown(value)}, but a name is text or a number")
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        value = spelling_of(value) or ""  # NaN is how pandas writes "none"
    try:
        name = unicodedata.normalize("NFC", _encode(value, MAX_NAME_BYTES).decode())
    except UnicodeDecodeError:
        raise Unusable("is not UTF-8") from None
    return _encode(name, MAX_NAME_BYTES).decode()  # a few characters grow when normalised


def read_number(value: Any) -> float:
    if isinstance(value, bytes):
        if not is_text(value):
            raise Unusable(f"is {shown(value)}, not a number")
        value = value.decode()
    if isinstance(value, bool) or (isinstance(value, str) and _is_no_number(value)):
        raise Unusable(f"is {shown(value)}, not a number")
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise Unusable(f"is {shown(value)}, not a number{_advice(value)}") from None
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise Unusable(f"is {shown(value)}, not a finite number")
    return number


def read_weight(value: Any) -> float:
    weight = read_number(value)
    if weight != 0 and not MIN_WEIGHT <= weight <= MAX_WEIGHT:
        raise Unusable(f"is {shown(value)}, but a weight is 0, or from 1e-12 to 1e12")
    return abs(weight)  # -0.0


def read_confidence(value: Any) -> float:
    confidence = read_number(value)
    if not 0 <= confidence <= 1:
        raise Unusable(f"is {shown(value)}, but with predictions.predicted_class it is from 0 to 1")
    return confidence


def read_row(value: Any) -> int:
    spelling = None if isinstance(value, bool) else read_spelling(value)
    if spelling is None or not _ROW.fullmatch(spelling):
        raise Unusable(f"is {shown(value)}, but a row is a whole number from 0 to 999,999,999")
    return int(spelling)


def read_spelling(value: Any) -> str | None:
    """`spelling_of`, also for what only headers, Avro and Parquet hold."""
    if isinstance(value, bytes):
        return spelling_of(value.decode(errors="replace"))
    if isinstance(value, Decimal):
        # A few bytes can give an exponent in the billions.
        convertible = value.is_finite() and (value.adjusted() < _MAX_DIGITS or not value)
        return spelling_of(int(value) if convertible and value == int(value) else str(value))
    return spelling_of(str(value) if isinstance(value, UUID) else value)


class OneOf:
    """The values that a filter lets through."""

    def __init__(self, wanted: Iterable[Any]) -> None:
        self._wanted = {spelling_of(value) for value in wanted}

    def read(self, value: Any) -> bool:
        return read_spelling(value) in self._wanted


class Classes:
    """Which labels are positive and which negative. With one list, the rest are the other."""

    def __init__(self, positive: Iterable[Any] | None, negative: Iterable[Any] | None) -> None:
        self.seen: dict[str, str] = {}  # the values that it has accepted, by spelling
        self._named = positive is not None or negative is not None
        self._otherwise = None if (positive is None) == (negative is None) else positive is None
        if not self._named:
            positive, negative = _USUAL_POSITIVES, _USUAL_NEGATIVES
        self._classes = {spelling_of(value): True for value in positive or ()}
        self._classes |= {spelling_of(value): False for value in negative or ()}

    def read(self, value: Any) -> bool:
        spelling = read_spelling(value)
        is_odd = not spelling or (isinstance(value, bytes) and not is_text(value))
        if spelling is None or (is_odd and spelling not in self._classes):
            raise Unusable(f"is {shown(value)}, not a label{_advice(value)}")
        positive = self._classes.get(spelling, self._otherwise)
        if positive is not None:
            if len(self.seen) < MAX_SEEN and len(spelling) <= MAX_NAME_BYTES:
                self.seen.setdefault(spelling, value.strip() if type(value) is str else spelling)
            return positive
        if self._named:
            raise Unusable(f"is {shown(value)}, which is not in labels.positive or labels.negative")
        raise Unusable(
            f"is {shown(value)}: list the values of both classes, in labels.positive and "
            f"labels.negative{_advice(value)}"
        )


def _is_no_number(text: str) -> bool:
    """`float` would take "1_0", and would quote the whole of a long text in its complaint."""
    return "_" in text or (len(text) > _LONG_TEXT and not _DECIMAL.fullmatch(text))


def _encode(value: Any, max_bytes: int) -> bytes:
    try:
        data = value if isinstance(value, bytes) else str(value).encode()
    except UnicodeEncodeError:
        raise Unusable("holds half of a surrogate pair, so it is not valid text") from None
    except ValueError:
        raise Unusable(f"is longer than the limit of {max_bytes:,} bytes") from None
    if len(data) > max_bytes:
        raise Unusable(f"has {len(data):,} bytes, over the limit of {max_bytes:,}")
    return data


def _advice(value: Any) -> str:
    if isinstance(value, list):
        return "; add an index to the path, such as [0] or [1], or [*] for a batch"
    if isinstance(value, str | bytes) and value[:1] in ("[", "{", b"[", b"{"):
        return "; a path can go on into it, with a name or an index"
    if (isinstance(value, dict) and value.keys() == {"scale", "value"}) or (
        isinstance(value, str) and _BASE64.fullmatch(value)
    ):
        return (
            "; if it is a decimal in base64, as Debezium writes by default, "
            'set the connector\'s decimal.handling.mode to "double" or "string"'
        )
    return ""
