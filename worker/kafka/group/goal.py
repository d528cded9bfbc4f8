"""`--exit-at-end`: how far the whole group must get before a member may leave."""

from collections.abc import Collection, Mapping

from worker.kafka.offsets import Place
from worker.kafka.survey import Survey


class Goal:
    """The inputs' `ends` at the start, and with a shuffle, all that those were routed into."""

    def __init__(self, ends: Mapping[Place, int]) -> None:
        self.ends = ends
        self._shuffle_ends: Mapping[Place, int] = {}

    def is_met_elsewhere(self, survey: Survey, held: Collection[Place]) -> bool:
        """Whether the group is done with every partition that this member does not hold.

        One that left sooner could strand a partition that is on its way to it.
        """
        if not self._shuffle_ends and all(survey.is_read(*end) for end in self.ends.items()):
            self._shuffle_ends = survey.shuffle_ends
        ends = {**self.ends, **self._shuffle_ends}
        return all(
            place in held or (place in ends and survey.is_read(place, ends[place]))
            for place in (*self.ends, *survey.shuffle_ends)
        )
