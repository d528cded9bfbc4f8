"""Walk a record to its plain values, and tell a list of classes. It serves to suggest paths."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from auc_engine.metrics.losses import SUM_TOLERANCE
from worker.config.paths import Step
from worker.core.decode.errors import Unusable
from worker.core.decode.projection import Steps
from worker.core.decode.steps import opened


class Walk(NamedTuple):
    """A way through records: how many steps deep, and to which items of a list by which steps."""

    max_depth: int
    items_of: Callable[[list[Any]], Iterable[tuple[Step, Any]]]

    def leaves(self, node: Any, steps: Steps = ()) -> Iterator[tuple[Steps, Any]]:
        """Each plain value or null, with the steps to it."""
        if len(steps) > self.max_depth:
            return
        node = entered(node)
        if isinstance(node, dict):
            for name, item in node.items():
                if not (name == "schema" and "payload" in node):  # Kafka Connect's description
                    yield from self.leaves(item, (*steps, str(name)))
        elif isinstance(node, list):
            for step, item in self.items_of(node) if node else ():
                yield from self.leaves(item, (*steps, step))
        else:
            yield steps, node


def entered(node: Any) -> Any:
    """The list or the map that a text holds. Anything else stays as it is."""
    with suppress(Unusable):
        if isinstance(inner := opened(node, False), dict | list):
            return inner
    return node


def namings(items: list[Any]) -> dict[str, list[Any]]:
    """The fields that a path can tell all the items apart by, with their values."""
    if not items or not all(isinstance(item, dict) for item in items):
        return {}
    columns = {it: [item.get(it) for item in items] for it in items[0] if isinstance(it, str)}
    return {
        field: names
        for field, names in columns.items()
        if re.fullmatch(r"[\w -]+", field)
        and all(isinstance(name, str | int) for name in names)
        and len(set(names)) == len(names)
    }


def add_up_to_one(*rows: Sequence[float]) -> bool:
    """Whether each row could be the probabilities of all classes, but for rounding."""
    return sum(abs(sum(row) - 1) for row in rows) <= SUM_TOLERANCE * len(rows)
