"""Notice that a path takes a score by its position in a list of classes whose order changes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from worker.config import Settings
from worker.config.paths import Step, Where, format_path, parse_path
from worker.core.decode.errors import Unusable
from worker.core.decode.leaves import add_up_to_one, namings
from worker.core.decode.members import as_number
from worker.core.decode.steps import opened, take_step
from worker.core.decode.values import Classes, OneOf
from worker.core.findings.finding import Finding
from worker.core.findings.words import quoted


class ClassPositions:
    """A watch on a path such as `out[1].score`. It has a `finding` once that read two classes."""

    def __init__(self, settings: Settings, path: str) -> None:
        self.finding: Finding | None = None
        self._path, self._steps = path, parse_path(path).steps
        self._classes = Classes(settings.labels.positive, settings.labels.negative)
        self._listed = OneOf([*(settings.labels.positive or ()), *(settings.labels.negative or ())])
        self._has_winner = settings.predictions.predicted_class is not None
        self._first: dict[str, list[Any]] = {}  # by field, the names in the first list seen

    def lists_classes(self, node: Any) -> bool:
        """Whether the list that the path picks from holds classes, and so not a batch's rows."""
        for at, step in enumerate(map(as_number, self._steps[:-1])):
            node = opened(node, False)
            is_pick = isinstance(step, int) and isinstance(node, list) and len(node) > 1
            if is_pick and take_step(node, step) is not None and self._observe(node, at):
                return True
            node = take_step(node, step)
        return False

    def _observe(self, items: list[Any], at: int) -> bool:
        scores = [_follow(item, self._steps[at + 1 :]) for item in items]
        if not all(type(it) in (int, float) for it in scores):
            return False
        adds_up, is_ranked = add_up_to_one(scores), scores == sorted(scores, reverse=True)
        index, are_classes = int(str(self._steps[at])), False
        for field, names in namings(items).items():
            first = self._first.setdefault(field, names)
            is_listed = any(map(self._listed.read, names))
            if (adds_up and set(first) == set(names)) or (
                is_listed and isinstance(names[0], str) and (adds_up or is_ranked)
            ):
                are_classes = True
                has_moved = first[index:][:1] != names[index:][:1]
                is_sound = self._has_winner and len(names) == 2
                if has_moved and not is_sound and (is_listed or self.finding is None):
                    self.finding = self._finding(at, field, names)
        return are_classes

    def _finding(self, at: int, field: str, names: list[Any]) -> Finding:
        positives = [name for name in names if self._is_positive(name)]
        paths = []
        for name in sorted(map(str, positives or names))[:3]:
            path = format_path(
                "value", (*self._steps[:at], Where(field, name), *self._steps[at + 1 :])
            )
            paths.append(quoted(re.sub(r'="(\w+)"\]', r"=\1]", path)))
        advice = f"Set predictions.score = {' or '.join(paths)}"
        advice += ", whichever is the positive class" * (len(paths) > 1)
        advice += ", and remove predictions.predicted_class" * self._has_winner
        return Finding(
            "class_by_position",
            "predictions.score",
            f"predictions.score ({self._path!r}) goes by position in a list of classes whose order "
            "changes, so it mixes their scores.",
            f"{advice}.",
        )

    def _is_positive(self, name: Any) -> bool:
        with suppress(Unusable):
            return bool(self._classes.read(name))
        return False


def _follow(node: Any, steps: Sequence[Step]) -> Any:
    for step in steps:
        node = take_step(opened(node, False), as_number(step))
    return node
