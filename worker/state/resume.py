"""The part of the journal's head that says where a join task reads on after a restart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter

from worker.core.beginning import Beginning
from worker.core.sampling import Sampling
from worker.core.shuffle import Routing
from worker.core.shuffle.streams import Origin


@dataclass(frozen=True, slots=True)
class ResumePoint:
    """Where a task stood in its topics at a commit. A default is what a field's absence means."""

    offsets: Sequence[int] = ()  # in each partition that it reads; empty until its first commit
    topic_ids: Mapping[str, str] = field(default_factory=dict)  # of all that it has ever read
    # Behind a shuffle: each input's side and partition, its next offset and its time.
    # From format 3 its topic follows.
    origins: Sequence[Origin | tuple[int, int, int, int]] = ()
    pool: Any = None  # its shard's position, which only the pool reads

    # Format 1 lacks these.
    sampling: Sequence[Sampling] = (Sampling(), Sampling())  # by side, unless behind a shuffle
    beginning: Beginning = field(default_factory=Beginning)
    decoded: Sequence[tuple[int, int]] = ((0, 0), (0, 0))  # see `Processor.decoded`
    folds_case: bool = False  # format 2's word for `routing`
    # The ID of the topic that its reports went to, and from format 3 its windows' settings.
    reported: Sequence[Any] | None = None

    # Formats 1 and 2 lack these.
    answered: Sequence[int] = ()  # the shards' asks for its holdings
    routing: Routing | None = None
    added: Mapping[str, int] = field(default_factory=dict)  # topics, with their partitions then

    def routing_rule(self) -> Routing:
        return self.routing or (Routing.LOWER_CASE if self.folds_case else Routing.AS_WRITTEN)

    def first_topics(self, configured: Sequence[str]) -> Sequence[str]:
        """By side, the topic that is meant where an earlier format names none.

        Those had one topic a side, and their IDs have been the first two ever since.
        """
        return list(self.topic_ids)[:2] or configured

    def named_origins(self) -> list[Origin]:
        first = self.first_topics(())
        return [it if len(it) == 5 else (*it, first[it[0]]) for it in self.origins]


read_resume_point = TypeAdapter(ResumePoint).validate_python
