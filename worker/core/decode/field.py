# cython: auto_pickle=False
"""Follow a configured path into a record.

A field that is missing and one that is null are alike. A path goes on into text that holds JSON.
Where it leads nowhere, a field named by the path's whole text will do, as in a flattened row.
"""

from typing import Any

import cython
from cython.cimports.worker.core.decode.parts import MessageParts

from worker.config.paths import Where, parse_path
from worker.config.spelling import spelling_of
from worker.core.decode.errors import Unusable
from worker.core.decode.outline import Outline
from worker.core.decode.payload import parse_json


@cython.cclass
class Field:
    """The path `text`, which the config gives under the key `setting`."""

    def __init__(self, setting: str, text: str) -> None:
        self.setting = setting
        self.text = text
        self.part, self.steps = parse_path(text)
        self.plain_name = None
        if self.part == "value" and self.steps == (text,):
            self.plain_name = self.steps[0]  # the very key of a pruned value, so found by identity

    def find(self, parts: MessageParts) -> Any:
        """What the record holds here, or None."""
        if self.plain_name is not None:
            document = parts.value()
            if type(document) is dict:
                return cython.cast(dict, document).get(self.plain_name)
        found = self._follow(parts)
        if found is None and (self.part == "value" or parts.message is None):
            document = parts.parsed_value
            if isinstance(document, dict):
                found = document.get(self.text)
            elif type(document) is Outline:
                found = document.step(self.text)
        return found.stand_in() if type(found) is Outline else found

    def find_exact(self, parts: MessageParts) -> Any:
        """`find` for a name, where a whole number that was rounded would be another name."""
        found = self.find(parts)
        if type(found) is float and abs(found) >= 2.0**63:
            parts.parse_exactly()
            return self.find(parts)
        return found

    def read(self, found: Any, reader: Any) -> Any:
        """`reader(found)`, with this field named in any complaint."""
        if found is None:
            raise Unusable(f"{self.setting}: field {self.text!r} is missing or null")
        try:
            return reader(found)
        except Unusable as problem:
            raise Unusable(f"{self.setting}: field {self.text!r} {problem}") from None

    def _follow(self, parts: MessageParts) -> Any:
        steps: tuple[Any, ...] = self.steps
        if self.part == "header":
            node, steps = parts.header(steps[0]), steps[1:]
        elif not steps:
            node = parts.whole(self.part)
        else:
            node = parts.value() if self.part == "value" else parts.key()
        for step in steps:
            node = _take_step(node, step, parts.exact)
        return node


@cython.cfunc
def _take_step(node: Any, step: Any, exact: cython.bint) -> Any:
    if isinstance(node, (str, bytes)):
        try:
            node = parse_json(node, exact, True)
        except Unusable:
            return None
    if isinstance(node, dict):
        return cython.cast(dict, node).get(step)
    if type(node) is Outline:
        return node.step(step)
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
