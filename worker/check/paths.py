"""Every place in some messages that a path could name, with what each message has there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Final

from worker.config.paths import MessagePart, Where, format_path
from worker.core.decode import Decoder, Unusable
from worker.core.decode.parts import headers_of
from worker.core.decode.positions import class_naming
from worker.core.decode.projection import Steps
from worker.core.decode.steps import opened
from worker.core.decode.unread import all_rows

Places = dict[str, list[Any]]

_MAX_DEPTH: Final = 8
_MAX_ITEMS: Final = 3  # of a list: beyond them lie features, not fields
_MAX_PLACES: Final = 1000


def places_in(messages: Sequence[Any], decoder: Decoder) -> Places:
    places: Places = defaultdict(list)
    for message, parts in as_decoded(messages, decoder):
        for path, value in _in_message(parts, message):
            if len(places) < _MAX_PLACES or path in places:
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
    roots: tuple[MessagePart, ...] = ("value", "key")
    for root in roots:
        document = None
        with suppress(Unusable):
            document = parts.whole(root)
            parsed = parts.value() if root == "value" else parts.key()
            document = parsed if isinstance(parsed, dict | list) else document
        for steps, value in _leaves((), document):
            yield format_path(root, _to_all_rows(document, steps)), value
    for name, value in dict(headers_of(message)).items():
        if name:
            yield from ((format_path("header", at), it) for at, it in _leaves((name,), value))


def _to_all_rows(document: Any, steps: Steps) -> Steps:
    with suppress(Unusable):
        if rows := all_rows(document, steps, is_score=True):
            return rows.steps
    return steps


def _leaves(steps: Steps, node: Any) -> Iterator[tuple[Steps, Any]]:
    if len(steps) > _MAX_DEPTH:
        return
    with suppress(Unusable):
        inner = opened(node, False)
        node = inner if isinstance(inner, dict | list) else node
    if isinstance(node, dict):
        for name, item in node.items():
            if not (name == "schema" and "payload" in node):  # Kafka Connect's description
                yield from _leaves((*steps, str(name)), item)
    elif isinstance(node, list):
        naming = class_naming(node) or "name"
        for index, item in enumerate(node[:_MAX_ITEMS]):
            name = item.get(naming) if isinstance(item, dict) else None
            step = Where(naming, name) if isinstance(name, str) else index
            yield from _leaves((*steps, step), item)
    elif node is not None:
        yield steps, node
