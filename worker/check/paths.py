"""Every place in some messages that a path could name, with what each message has there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Final

from worker.config.paths import MessagePart, Step, Where, format_path
from worker.core.decode import Decoder, Unusable
from worker.core.decode.leaves import Walk, add_up_to_one, namings
from worker.core.decode.parts import headers_of
from worker.core.decode.projection import Steps
from worker.core.decode.unread import all_rows

Places = dict[str, list[Any]]

_MAX_DEPTH: Final = 8
_MAX_ITEMS: Final = 3  # of a list: beyond them lie features, not fields
_MAX_PLACES: Final = 1000


def places_in(messages: Sequence[Any], decoder: Decoder) -> Places:
    places: Places = defaultdict(list)
    for message, parts in as_decoded(messages, decoder):
        for path, value in _in_message(parts, message):
            if value is not None and (len(places) < _MAX_PLACES or path in places):
                places[path].append(value)
    return dict(places)


def as_decoded(
    messages: Sequence[Any], decoder: Decoder, needs_value: bool = True
) -> Iterator[tuple[Any, Any]]:
    """Each message and its parts, after the user's functions, unless they refuse or ignore it."""
    parts = decoder.new_parts()
    for message in messages:
        parts.open_message(message, message.value())
        with suppress(Unusable):
            if not needs_value or parts.convert():
                yield message, parts


def _in_message(parts: Any, message: Any) -> Iterator[tuple[str, Any]]:
    walk = Walk(_MAX_DEPTH, _first_items)
    roots: tuple[MessagePart, ...] = ("value", "key")
    for root in roots:
        document = None
        with suppress(Unusable):
            document = parts.whole(root)
            parsed = parts.value() if root == "value" else parts.key()
            document = parsed if isinstance(parsed, dict | list) else document
        for steps, value in walk.leaves(document):
            yield format_path(root, _to_all_rows(document, steps)), value
    for name, value in dict(headers_of(message)).items():
        if name:
            yield from ((format_path("header", at), it) for at, it in walk.leaves(value, (name,)))


def _to_all_rows(document: Any, steps: Steps) -> Steps:
    with suppress(Unusable):
        if rows := all_rows(document, steps, is_score=True):
            return rows.steps
    return steps


def _first_items(items: list[Any]) -> Iterator[tuple[Step, Any]]:
    naming = _class_naming(items) or "name"
    for index, item in enumerate(items[:_MAX_ITEMS]):
        name = item.get(naming) if isinstance(item, dict) else None
        yield Where(naming, name) if isinstance(name, str) else index, item


def _class_naming(items: list[Any]) -> str | None:
    """The field that names each item, if they look like classes whose scores add up to 1."""
    fields = [it for it in namings(items) if it in ("name", "label", "class")]
    for field in items[0] if fields and items[1:] else ():
        scores = [item.get(field) for item in items]
        if all(type(it) is float for it in scores) and add_up_to_one(scores):
            return fields[0]
    return None
