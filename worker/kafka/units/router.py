"""With `join.repartition`, pass one input partition on to the shuffle topic.

The join holds whatever is ahead of the slowest input in memory, so a router that has sent too
much of that waits. All its state is its committed offset, which carries its time.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Final

from worker.config import Settings
from worker.core.record import NO_TIME, DeadLetter
from worker.core.shuffle import Origin, Scatter
from worker.kafka.offsets import Committed, Place, signed
from worker.kafka.reading.lane import Lane
from worker.kafka.reading.source import Source
from worker.kafka.survey import Survey
from worker.kafka.topics import Topics
from worker.kafka.units.unit import Tick
from worker.kafka.writing.outputs import dead_letter_message
from worker.kafka.writing.transaction import Outgoing, Transaction
from worker.state.journal import seal

_AHEAD_IN_ALL: Final = 1_600_000  # records, shared between the inputs' partitions
_AHEAD_EACH: Final = range(10_000, 200_000)


class Router:
    def __init__(
        self, settings: Settings, topics: Topics, lane: Lane, source: Source, time_ms: int
    ) -> None:
        assert topics.shuffle is not None
        self.lanes = [lane]
        self._output = settings.output
        self._shuffle = topics.shuffle.name
        self._source = source
        self._origin = topics.origin_of(lane.place)
        self._scatter = Scatter(*self._origin, topics.partitions, time_ms)
        self._dead_letters: list[DeadLetter] = []
        self._sent_offset: int | None = None
        self._allowance = self._routed = 0  # records, since the last `work`
        lane.on_receive = self._route
        # Times and sizes of batches that the join may be holding. A new router assumes the worst.
        self._ahead = deque([(time_ms, _AHEAD_EACH.stop)] if time_ms != NO_TIME else [])

    def progress(self) -> Committed:
        return Committed(self.lanes[0].first_offset(), True, self._scatter.time_ms)

    def work(self, tick: Tick) -> int:
        (lane,), ahead = self.lanes, self._ahead
        while ahead and (tick.least is None or (ahead[0][0], self._origin) <= tick.least):
            ahead.popleft()
        allowed = _AHEAD_IN_ALL // len(tick.survey.ends)
        allowed = min(max(allowed, _AHEAD_EACH.start), _AHEAD_EACH.stop)
        self._allowance = allowed - sum(count for _, count in ahead)
        self._route()
        routed, self._routed = self._routed, 0
        if routed:
            ahead.append((self._scatter.time_ms, routed))
        lane.look_ahead(tick.survey.ends, tick.queue_drained)
        lane.throttle(len(lane.inbox), tick.lane_budget // 4)
        return routed

    def has_output(self) -> bool:
        return self._sent_offset != self.lanes[0].first_offset()

    def has_reached(self, goal: Mapping[Place, int]) -> bool:
        return self.lanes[0].first_offset() >= goal.get(self.lanes[0].place, 0)

    def prepare(self, transaction: Transaction) -> None:
        if not self.has_output():
            return
        self._sent_offset = offset = self.lanes[0].first_offset()
        parcels = [
            Outgoing(self._shuffle, None, seal(it), n) for n, it in self._scatter.drain(offset)
        ]
        transaction.sign(next(it for it in parcels if it.partition == 0), self.lanes[0].place)
        transaction.messages += parcels
        transaction.messages += [dead_letter_message(self._output, x) for x in self._dead_letters]
        transaction.offsets.append(signed(self.lanes[0].place, offset, self._scatter.time_ms))
        self._dead_letters = []

    def close(self) -> None:
        """It holds nothing but memory."""

    def _route(self) -> None:
        if self._routed < self._allowance:
            records = self._source.read(self.lanes[0])
            self._dead_letters += self._scatter.add(records)
            self._routed += len(records)


def least_input(
    topics: Topics, survey: Survey, routers: Iterable[Router]
) -> tuple[int, Origin] | None:
    """The time and origin of the input partition that is least far on, unless all are idle."""
    known = {**survey.committed, **{router.lanes[0].place: router.progress() for router in routers}}
    unread = []
    for place, end in survey.ends.items():
        offset, _, time_ms = known.get(place, (0, True, NO_TIME))
        if offset < end:
            unread.append((time_ms, topics.origin_of(place)))
    return min(unread, default=None)
