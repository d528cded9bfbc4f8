# cython: auto_pickle=False
"""One step of a path, from whatever the last one found.

A path goes on into text that holds JSON, plain or in base64, or a printed list or map. A number
finds a list's item, a map's key and a Spark vector's element alike, so `p[1]` is `p.1`.
"""

import binascii
import re
from contextlib import suppress
from typing import Any, Final

import cython

from worker.config.paths import Each, Where
from worker.config.spelling import spelling_of
from worker.core.decode.errors import Unusable
from worker.core.decode.members import VECTOR, members_for
from worker.core.decode.outline import Outline
from worker.core.decode.payload import parse_json
from worker.core.decode.printed import parse_printed
from worker.core.record import MAX_ITEMS

_BASE64_JSON: Final = re.compile(r"\s*+(?:e[wy3]|W[wyz0-3])")  # how "{" and "[" start in it


def opened(node: Any, exact: cython.bint) -> Any:
    """The list or the object that a text holds, if it holds one. Raises Unusable if that is cut."""
    if not isinstance(node, (str, bytes)):
        return node
    with suppress(Unusable):
        return parse_json(node, exact, True)
    text = node if isinstance(node, str) else node.decode(errors="replace")
    if _BASE64_JSON.match(text):
        with suppress(Unusable):
            return parse_json(_from_base64(text), exact, True)
    printed = parse_printed(text)
    return node if printed is None else printed


def take_step(node: Any, step: Any) -> Any:
    """What an opened node has there, or None. The step is not an `Each`."""
    if type(node) is Outline:
        if not node.is_object:
            return node.step(step)
        node = node.members(members_for(step))
    if isinstance(node, dict):
        return _member(node, step)
    if not isinstance(node, list):
        return None
    if isinstance(step, int):
        return node[step] if -len(node) <= step < len(node) else None
    if isinstance(step, Where):
        wanted = spelling_of(step.value)
        for item in node:
            if isinstance(item, dict):
                name = item.get(step.name)
                if name == step.value or spelling_of(name) == wanted:
                    return item
    return None


def items_of(node: Any, each: Any) -> Any:
    """The list of an opened node's items, of which at most one is past `MAX_ITEMS`, or None."""
    if type(node) is Outline and node.is_object:
        node = node.members(VECTOR)
    if isinstance(node, dict):
        node = _elements(node)
    elif node is not None and not isinstance(node, (list, Outline)) and each == Each():
        return [node]  # as producers write a batch of one
    if type(node) is Outline:
        return None if node.is_object else node.items(each, MAX_ITEMS + 1)
    if not isinstance(node, list):
        return None
    wanted = each.of(len(node))[: MAX_ITEMS + 1]
    return node[wanted.start : wanted.stop : wanted.step]


@cython.cfunc
def _member(members: Any, step: Any) -> Any:
    if type(step) is str:
        found = members.get(step)
        if step == "data" and type(found) is str and members.get("encoding") == "BASE64":
            return _from_base64(found) or found  # as SageMaker captures it
        return _elements(members) if step == "values" else found
    if type(step) is not int:
        return None
    for key in (str(step), step, f"{step}.0"):
        if key in members:
            return members[key]
    elements = _elements(members)
    is_list = isinstance(elements, list) or (type(elements) is Outline and not elements.is_object)
    return take_step(elements, step) if is_list else None


@cython.cfunc
def _elements(vector: Any) -> Any:
    """An object's "values", with the zeros that Spark leaves out of a sparse vector."""
    values, indices, size = vector.get("values"), vector.get("indices"), vector.get("size")
    if indices is None or type(size) is not int:
        return values
    if not 0 <= size <= MAX_ITEMS:
        raise Unusable(f"is a sparse vector of over {MAX_ITEMS:,} elements")
    values, indices = items_of(values, Each()), items_of(indices, Each())
    if values is None or indices is None or len(values) != len(indices):
        return None
    elements = [0.0] * size
    for index, value in zip(indices, values, strict=True):
        if type(index) is not int or not 0 <= index < size:
            return None
        elements[index] = value
    return elements


@cython.cfunc
def _from_base64(text: str) -> bytes:
    """Empty if it is not that."""
    try:
        return binascii.a2b_base64("".join(text.split()), strict_mode=True)
    except ValueError:
        return b""
