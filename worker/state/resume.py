"""The part of the journal's head that says where a join task reads on after a restart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter

from worker.core.beginning import Beginning
from worker.core.sampling import Sampling


@dataclass(frozen=True, slots=True)
class ResumePoint:
    """Where a task stood in its topics at a commit. A default is what a field's absence means."""

    offsets: Sequence[int] = ()  # in each partition that it reads; empty until its first commit
    topic_ids: Mapping[str, str] = field(default_factory=dict)
    # Behind a shuffle: each input's side and partition, its next offset and its time.
    origins: Sequence[tuple[int, int, int, int]] = ()
    pool: Any = None  # its shard's position, which only the pool reads

    # Format 1 lacks these.
    sampling: Sequence[Sampling] = (Sampling(), Sampling())  # by side, unless behind a shuffle
    beginning: Beginning = field(default_factory=Beginning)
    decoded: Sequence[tuple[int, int]] = ((0, 0), (0, 0))  # see `Processor.decoded`
    folds_case: bool = False  # see `kafka/restore/routing.py`
    # The ID of the topic that its reports went to, and from format 3 its windows' settings.
    reported: Sequence[Any] | None = None

    # Formats 1 and 2 lack this.
    answered: Sequence[int] = ()  # the shards' asks for its holdings


read_resume_point = TypeAdapter(ResumePoint).validate_python
