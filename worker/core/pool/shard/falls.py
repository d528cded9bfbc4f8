# cython: auto_pickle=False
"""`alerts.sudden_drop` with classes: each is watched by itself, against the rest."""

from collections.abc import Sequence
from typing import Any

import cython
from cython.cimports.worker.core.pool.rules.sudden import SuddenDrop
from cython.cimports.worker.core.pool.shard.turns import Turns
from cython.cimports.worker.core.windows.edits import Pair, PairPtr, is_positive_in

from worker.config.alerts import Limits
from worker.core.pool.reading import Fall


class ClassFalls:
    """A `SuddenDrop` for each class. Falls are given by the class's number."""

    def __init__(self, limits: Limits, width: int) -> None:
        self.tests = [SuddenDrop(limits.of_a_class) for _ in range(width)]
        self.turns = [Turns() for _ in range(width)]

    def add(self, pair: PairPtr) -> dict[int, Fall] | None:
        falls: dict[int, Fall] | None = None
        own: Pair = pair[0]
        column: cython.Py_ssize_t
        for column in range(len(self.tests)):
            own.score, own.label = pair.scores[column], is_positive_in(pair, column)
            if cython.cast(Turns, self.turns[column]).admits(cython.address(own)):
                fall = cython.cast(SuddenDrop, self.tests[column]).add(cython.address(own))
                if fall is not None:
                    falls = (falls or {}) | {column: fall}
        return falls

    def standing(self) -> dict[int, Fall]:
        return {at: fall for at, test in enumerate(self.tests) if (fall := test.standing())}

    def start_again(self) -> None:
        for test in self.tests:
            test.start_again()

    def save(self) -> list[Any]:
        return [[it.save(), turns.save()] for it, turns in zip(self.tests, self.turns, strict=True)]

    def restore(self, saved: Sequence[Any]) -> None:
        for test, turns, (of_test, of_turns) in zip(self.tests, self.turns, saved, strict=True):
            test.restore(of_test)
            turns.restore(of_turns)
