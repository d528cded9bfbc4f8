"""Notice that a path reads one row of a message that has several, and find the path to all."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from worker.config.paths import Each, Step
from worker.core.decode.members import as_number
from worker.core.decode.outline import Outline
from worker.core.decode.steps import opened, take_step


class AllRows(NamedTuple):
    """A path to every row of a batch, and how many rows it finds."""

    steps: tuple[Step, ...]
    rows: int


def all_rows(document: Any, steps: Sequence[Step], is_score: bool) -> AllRows | None:
    """None unless an index in these steps picks a row. Raises Unusable as a step may."""
    parent, node = None, document
    for at, step in enumerate(map(as_number, steps)):
        node = opened(node, False)
        if isinstance(step, Each):
            return None
        if isinstance(step, int) and type(node) is Outline and not node.is_object:
            node = node.items(Each(0, 1000), 1001)
        if isinstance(step, int) and isinstance(node, list) and len(node) > 1:
            rest = steps[at + 1 :]
            each = _of_rows(node, rest) if rest else _of_values(node, step, parent, is_score)
            if each and len(each.of(len(node))) > 1:
                return AllRows((*steps[:at], each, *rest), len(each.of(len(node))))
        parent, node = node, take_step(node, step)
    return None


def _of_rows(items: list[Any], rest: Sequence[Step]) -> Each | None:
    """Items that have names are a model's outputs, or its classes."""
    if any(isinstance(step, Each) for step in rest):
        return None
    for item in items[:2]:
        if take_step(item, "name") is not None:
            return None
        for step in rest:
            item = take_step(opened(item, False), as_number(step))
        if item is None:
            return None
    return Each()


def _of_values(values: list[Any], index: int, parent: Any, is_score: bool) -> Each | None:
    """A flat list may be one row's classes, one value for each row, or a tensor of both."""
    width = width_by_shape(take_step(parent, "shape"))
    if width is None and is_score:
        width = _width_by_sums(values)
    if width is None and index == 0:
        width = 1
    if width is None or not -width <= index < width:
        return None
    return Each() if width == 1 else Each(index % width, None, width)


def width_by_shape(shape: Any) -> int | None:
    shape = shape.stand_in() if type(shape) is Outline else shape
    if isinstance(shape, list) and 1 < len(shape) < 10 and all(type(it) is int for it in shape):
        return max(1, math.prod(shape[1:]))
    return None


def _width_by_sums(values: list[Any]) -> int | None:
    """The classes of each row add up to 1."""
    if not all(type(it) in (int, float) and 0 <= it <= 1 for it in values):
        return None
    rows = round(sum(values))
    if not rows or len(values) % rows or rows == len(values):
        return None
    width = len(values) // rows
    sums = (sum(values[at : at + width]) for at in range(0, len(values), width))
    return width if all(abs(it - 1) < 0.002 + 0.001 * width for it in sums) else None
