# cython: auto_pickle=False
"""Follow a configured path into a record.

A field that is missing and one that is null are alike. Where a path leads nowhere, a field named by
its whole text will do, as in a flattened row.

In a batch, a path that spreads finds the value of the item at hand. The way to its list, and the
whole of any other path, is followed once for the message.
"""

from itertools import islice
from typing import Any, Final

import cython
from cython.cimports.worker.core.calls import get_member
from cython.cimports.worker.core.decode.parts import MessageParts
from cython.cimports.worker.core.decode.steps import items_of, opened, take_step

from worker.config.paths import Each, format_path, parse_path
from worker.core.decode.errors import Unusable, UnusableItem, is_text, shown
from worker.core.decode.members import as_number
from worker.core.decode.outline import Outline
from worker.core.decode.parts import binary_advice
from worker.core.decode.projection import Flat
from worker.core.record import MAX_ITEMS

_NAMES_SHOWN: Final = 8
_OPTIONAL: Final = (
    "labels.filter",
    *(f"predictions.{key}" for key in ("filter", "censored", "user", "segments.")),
)


class Field:
    """A field of a record, found by the path `text` that the config has under `setting`."""

    def __init__(self, setting: str, text: str) -> None:
        self.setting = setting
        self.text = text
        self.part, steps = parse_path(text)
        first = int(self.part == "header")
        self.steps = (*steps[:first], *map(as_number, steps[first:]))
        eaches = [at for at, step in enumerate(steps) if isinstance(step, Each)]
        self.spreads = bool(eaches)
        self.each_at = eaches[0] if eaches else len(steps)
        self.plain_name = None
        if self.part == "value" and steps == (text,):
            self.plain_name = steps[0]  # the very key of a pruned value, so found by identity
        self.member: Any = None
        self.is_terse = False
        self.held: Any = None
        self.held_from = -1
        self.stopped_at, self.last_node = -1, None

    def use_flat(self, flat: Flat) -> None:
        self.member = flat.members[self.plain_name] if self.plain_name else None

    def find(self, parts: MessageParts) -> Any:
        """What the record holds here, or None."""
        if parts.item >= 0:
            return self._find_in_item(parts)
        if self.plain_name is not None:
            document = parts.value()
            if type(document) is parts.flat_kind and self.member is not None:
                self.stopped_at = -1
                return get_member(self.member, document)
            if type(document) is dict:
                self.stopped_at = -1
                return cython.cast(dict, document).get(self.plain_name)
        if self.spreads:
            return next(iter(self.find_all(parts)), None)
        return _plain(self._find_shared(parts))

    def find_all(self, parts: MessageParts) -> list[Any]:
        """What each item holds here. It is for reports, since it takes no care to be quick."""
        if not self.spreads:
            return [self.find(parts)]
        items = self.items(parts) or []
        return [_plain(self._walk(it, self.each_at + 1, len(self.steps), parts)) for it in items]

    def find_exact(self, parts: MessageParts) -> Any:
        """`find` for a name, where a whole number that was rounded would be another name."""
        found = self.find(parts)
        if type(found) is float and abs(found) >= 2.0**63 and not parts.exact:
            parts.parse_exactly()
            return self.find(parts)
        return found

    def items(self, parts: MessageParts) -> Any:
        """The list that it spreads over, or None."""
        if self.held_from != parts.parses:
            node = self._find_shared(parts)
            try:
                node = opened(node, parts.exact)
                self.held = items_of(node, self.steps[self.each_at])
            except Unusable as problem:
                raise Unusable(self._complaint(problem)) from None
            self.held_from = parts.parses
            if self.held is None and node is not None:
                self.stopped_at, self.last_node = self.each_at, node
        return self.held

    def read(self, found: Any, reader: Any) -> Any:
        """`reader(found)`, with this field named in any complaint."""
        if found is None:
            raise self.refusal("" if self.is_terse else self.absence())
        try:
            return reader(found)
        except Unusable as problem:
            reason = self._complaint(problem)
            if not self.steps and type(found) is bytes and not is_text(found):
                title = self.setting.partition(".")[0]
                reason += binary_advice(f"{title}.{self.part}_deserializer")
            raise self.refusal(reason) from None

    def refusal(self, reason: str) -> Unusable:
        return UnusableItem(reason) if self.spreads else Unusable(reason)

    def absence(self) -> str:
        """The reason, after it has found nothing."""
        reason = self._complaint("is missing or null")
        if self.stopped_at <= 0:
            return reason
        part: Any = self.part
        reached = format_path(part, parse_path(self.text).steps[: self.stopped_at])
        return f"{reason}; {reached!r} is {_described(self.last_node)}"

    def _complaint(self, problem: object) -> str:
        return f"{self.setting}: field {self.text!r} {problem}"

    def _find_in_item(self, parts: MessageParts) -> Any:
        if self.spreads:
            items: list[Any] = self.held if self.held_from == parts.parses else self.items(parts)
            if items is None:
                return None
            self.stopped_at, item = -1, items[parts.item]
            return _plain(self._walk(item, self.each_at + 1, len(self.steps), parts))
        if self.held_from != parts.parses:
            self.held, self.held_from = _plain(self._find_shared(parts)), parts.parses
        return self.held

    def _find_shared(self, parts: MessageParts) -> Any:
        """As far as the list, if it spreads."""
        self.stopped_at, self.last_node = -1, None
        if self.part == "header":
            found = self._walk(parts.header(self.steps[0]), 1, self.each_at, parts)
        elif not self.steps:
            found = parts.whole(self.part)
        else:
            root = parts.value() if self.part == "value" else parts.key()
            found = self._walk(root, 0, self.each_at, parts)
        if found is None and (self.part == "value" or parts.message is None):
            document = parts.parsed_value
            if isinstance(document, dict):
                return document.get(self.text)
            if type(document) is Outline:
                return document.step(self.text)
        return found

    def _walk(
        self, node: Any, start: cython.Py_ssize_t, end: cython.Py_ssize_t, parts: MessageParts
    ) -> Any:
        at: cython.Py_ssize_t
        for at in range(start, end):
            if node is None:
                break
            try:
                before = opened(node, parts.exact)
                node = take_step(before, self.steps[at])
            except Unusable as problem:
                kind = UnusableItem if start > self.each_at else Unusable
                raise kind(self._complaint(problem)) from None
            if node is None:
                self.stopped_at, self.last_node = at, before
        return node


def count_items(fields: list[Field], parts: MessageParts) -> int:
    """How many a batch has. A list that is absent is so for each item, unless it is needed."""
    first: Field | None = None
    field: Field
    for field in fields:
        items = field.items(parts)
        if items is None:
            if not field.setting.startswith(_OPTIONAL):
                raise Unusable(field.absence())
        elif len(items) > MAX_ITEMS:
            raise Unusable(field._complaint(f"has more than the limit of {MAX_ITEMS:,} items"))
        elif first is None:
            first = field
        elif len(items) != len(first.held):
            raise Unusable(
                field._complaint(
                    f"has {len(items):,} items, but {first.text!r} has {len(first.held):,}: "
                    "the lists of a batch must be equally long"
                )
            )
    return 1 if first is None else len(first.held)


@cython.cfunc
def _plain(found: Any) -> Any:
    return found.stand_in() if type(found) is Outline else found


def _described(node: Any) -> str:
    if type(node) is Outline and not (node := node.stand_in()):
        return f"a large {'object' if isinstance(node, dict) else 'list'}"
    if isinstance(node, list):
        return f"a list of {len(node):,}"
    if isinstance(node, dict) and node:
        names = ", ".join(map(shown, islice(node, _NAMES_SHOWN)))
        return f"an object with {names}{' and more' * (len(node) > _NAMES_SHOWN)}"
    return shown(node)
