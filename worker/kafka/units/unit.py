"""What the member's loop asks of the things that it runs: partitions of the join, and routers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from worker.core.shuffle import Origin
from worker.kafka.offsets import Place
from worker.kafka.reading.lane import Lane
from worker.kafka.survey import Survey
from worker.kafka.writing.transaction import Transaction


@dataclass(frozen=True, slots=True)
class Tick:
    """How things stand after one poll."""

    survey: Survey
    queue_drained: bool  # all that has been fetched is in the lanes
    lane_budget: int  # the most records that one lane should hold back
    least: tuple[int, Origin] | None  # the routed input that is least far on, and its time


class Unit(Protocol):
    """What it has prepared, it takes as committed. So after a commit that failed, only `close`."""

    @property
    def lanes(self) -> Sequence[Lane]: ...

    def work(self, tick: Tick) -> int:
        """Take what the lanes have received. Returns how many records that was."""

    def has_output(self) -> bool:
        """Whether somebody is waiting for its next commit."""

    def has_reached(self, goal: Mapping[Place, int]) -> bool: ...

    def prepare(self, transaction: Transaction) -> None:
        """Add all that has changed since the last commit, if anything has."""

    def close(self) -> None: ...
