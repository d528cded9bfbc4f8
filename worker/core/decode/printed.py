"""Read a list or a map from the text that a program printed for it.

    Python   [0.1, 0.9]   (0.1, 0.9)   {0: 0.1, 'fraud': np.float64(0.9)}
    NumPy    [0.1 0.9]   array([0.1, 0.9], dtype=float32)   tensor([[0.1, 0.9]])
    Spark    {0 -> 0.1}   WrappedArray(0.1, 0.9)   (3,[1],[0.9])   SparseVector(3, {1: 0.9})
    others   {0.1,0.9} from PostgreSQL, c(0.1, 0.9) from R

Nothing is evaluated. A sparse vector becomes the object that Spark stores for one.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Final

from worker.core.decode.errors import Unusable

MAX_PRINTED_CHARACTERS: Final = 1 << 20
_MAX_DEPTH: Final = 32

_START: Final = re.compile(r"\s*+(?:[\[{(]|[A-Za-z_][\w.]{0,40}\()")
_TOKEN: Final = re.compile(
    r"""\s*+(?:
      (?P<open>[\[{]|(?:[A-Za-z_][\w.]{0,40})?\()
    | (?P<close>[\]})])
    | (?P<mark>,|:|->|=>?)
    | (?P<quoted>[bu]?(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"))
    | (?P<word>(?:[^\s\[\]{}(),:='"-]|-(?!>))++)
    | (?P<stray>.))""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE: Final = re.compile(
    r"""\\(?:[\\'"abfnrtv]|[0-3]?[0-7]{1,2}|(?:x|u[0-9a-fA-F]{2}|U[0-9a-fA-F]{6})[0-9a-fA-F]{2})"""
)
_FRACTION: Final = re.compile(r"[-+]?(?:[0-9]++\.[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_WHOLE_NUMBER: Final = re.compile(r"-?(?:0|[1-9][0-9]{0,99})")
_DECIMAL_COMMAS: Final = re.compile(r",[0-9]++[,;]? -?[0-9]++,[0-9]")  # as in [0,1, 0,9]
_WORDS: Final = {"none": None, "null": None, "nan": None, "true": True, "false": False}
_CLOSES: Final = {"[": "]", "{": "}", "(": ")"}
_WRAPPERS: Final = re.compile(r"(?:array|tensor|DenseVector|Decimal|(?:np|numpy)\.\w+)\(")


def parse_printed(text: str) -> Any:
    """None if it is no such thing. Raises Unusable if the printing left some items out."""
    if len(text) > MAX_PRINTED_CHARACTERS or not _START.match(text) or _DECIMAL_COMMAS.search(text):
        return None
    tokens = _TOKEN.finditer(text.rstrip())
    with suppress(ValueError):
        value = _collection(next(tokens)["open"], tokens, 1)
        return value if next(tokens, None) is None else None
    return None


def _collection(opening: str, tokens: Iterator[re.Match[str]], depth: int) -> Any:
    if depth > _MAX_DEPTH:
        raise ValueError("nested too deeply")
    entries: list[list[list[Any]]] = [[[]]]  # between commas: a key's words if any, then a value's
    for token in tokens:
        kind = token.lastgroup or ""
        text = token[kind]
        if kind == "close" and text == _CLOSES[opening[-1]]:
            return _built(opening, entries)
        if kind == "mark" and text == ",":
            entries.append([[]])
        elif kind == "mark" and len(entries[-1]) == 1:
            entries[-1].append([])
        elif kind == "open":
            entries[-1][-1].append(_collection(text, tokens, depth + 1))
        elif kind == "quoted":
            entries[-1][-1].append(_unquoted(text))
        elif kind == "word":
            entries[-1][-1].append(_word(text))
        else:
            break
    raise ValueError("not closed")


def _built(opening: str, entries: list[list[list[Any]]]) -> Any:
    if entries[-1] == [[]] and (len(entries) == 1 or opening == "("):  # as in [] and (0.9,)
        entries.pop()
    named = [entry for entry in entries if len(entry) == 2]
    plain = [entry[0] for entry in entries if len(entry) == 1]
    if named and not plain:
        if any(isinstance(word, list | dict) for key, _ in named for word in key):
            raise ValueError("a key is not plain")
        return {_joined(key): _joined(value) for key, value in named}
    if named and not opening.endswith("("):  # a call's named arguments are such as dtype
        raise ValueError("neither a list nor a map")
    items = plain[0] if len(plain) == 1 else [_joined(words) for words in plain]
    if len(items) == 1 and _WRAPPERS.fullmatch(opening):
        return items[0]
    match opening, items:
        case "(", [int(size), list(indices), list(values)]:
            return {"size": size, "indices": indices, "values": values}
        case "SparseVector(", [int(size), dict() | [] as values]:
            values = dict(values)
            return {"size": size, "indices": list(values), "values": list(values.values())}
    return items


def _joined(words: list[Any]) -> Any:
    """Spark prints text with no quotes, so between commas a space divides nothing."""
    if len(words) <= 1:
        return words[0] if words else None
    if any(isinstance(word, list | dict) for word in words):
        raise ValueError("a comma is missing")
    return " ".join(map(str, words))


def _unquoted(literal: str) -> str:
    """As in Python, a backslash that starts no escape stays. Raises ValueError."""
    text = literal.lstrip("bu")[1:-1]
    if "\\" not in text:
        return text
    text = _ESCAPE.sub(lambda it: it[0].encode().decode("unicode_escape"), text)
    if literal.startswith("b"):
        return text.encode("latin-1").decode(errors="surrogateescape")
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")  # joins halves


def _word(text: str) -> Any:
    if text == "...":
        raise Unusable("was printed with items left out")
    if _WHOLE_NUMBER.fullmatch(text):
        return int(text)
    if _FRACTION.fullmatch(text):  # 007 and 12e4 may be IDs, and as text they are numbers too
        return float(text)
    return _WORDS.get(text.lower(), text)
