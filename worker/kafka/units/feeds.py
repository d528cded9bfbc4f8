"""The two ways in which a partition of the join gets its records, in their order."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Final, Protocol

import structlog
from confluent_kafka import Message

from worker.core.merge import Merge
from worker.core.record import Record
from worker.core.shuffle import Gather, Origin, Parcel
from worker.errors import WorkerError
from worker.kafka.offsets import Place
from worker.kafka.reading.lane import Lane
from worker.kafka.reading.source import Source
from worker.kafka.topics import Topics
from worker.kafka.units.unit import Tick
from worker.logs import RateLimit
from worker.state.journal import DamagedStateError, ForeignRecordError, unseal

_MAX_PARCELLED_RECORDS: Final = 400_000

log = structlog.get_logger()

_foreign_warnings = RateLimit(60)


class Feed(Protocol):
    lanes: Sequence[Lane]

    def release(self, tick: Tick) -> list[Record]:
        """The records whose turn has come."""

    def lane_offsets(self) -> list[int]:
        """Where to read each lane again, so that nothing unreleased is missed."""

    def input_offsets(self) -> dict[Place, int]:
        """In each input partition that feeds it, the first offset that is not released."""

    def save(self) -> dict[str, Any]:
        """What else it needs in order to resume."""


class DirectFeed:
    """Partition N of both inputs."""

    def __init__(self, lanes: Sequence[Lane], sources: Sequence[Source]) -> None:
        self.lanes = lanes
        self._sources = sources
        self._merge = Merge()
        for side, lane in enumerate(lanes):
            lane.on_receive = partial(self._decode, side)

    def release(self, tick: Tick) -> list[Record]:
        for side, lane in enumerate(self.lanes):
            self._decode(side)  # what had to wait for its schema
            lane.look_ahead(tick.survey.ends, tick.queue_drained)
        records = self._merge.release(*(lane.at_end for lane in self.lanes))
        for side, lane in enumerate(self.lanes):
            lane.throttle(self._merge.buffered(side) + len(lane.inbox), tick.lane_budget)
        return records

    def lane_offsets(self) -> list[int]:
        firsts = [self._merge.first_offset(side) for side in range(2)]
        return [
            lane.first_offset() if first is None else first
            for lane, first in zip(self.lanes, firsts, strict=True)
        ]

    def input_offsets(self) -> dict[Place, int]:
        return dict(zip([lane.place for lane in self.lanes], self.lane_offsets(), strict=True))

    def save(self) -> dict[str, Any]:
        return {}

    def _decode(self, side: int) -> None:
        self._merge.add(side, self._sources[side].read(self.lanes[side]))


class ShuffledFeed:
    """Partition N of the shuffle topic, which every input partition writes to.

    In format 1, a router whose offset was set past its input's end may have announced that offset.
    It would hide all records before it, so whatever goes beyond `input_ends` is dropped.
    """

    def __init__(
        self,
        lanes: Sequence[Lane],
        topics: Topics,
        saved: Mapping[str, Any],
        input_ends: Mapping[Origin, int],
    ) -> None:
        self.lanes = lanes
        self._names = [topic.name for topic in topics.inputs]
        self._input_ends = input_ends
        self._first_end = lanes[0].end  # the parcels before this are older than `input_ends`
        self._gather = Gather(
            (side, number, offset, time_ms)
            for side, number, offset, time_ms in saved.get("origins", ())
            if offset <= input_ends.get((side, number), offset)
        )

    def release(self, tick: Tick) -> list[Record]:
        (lane,), gather = self.lanes, self._gather
        for message in lane.inbox:
            if (parcel := read_parcel(message)) is not None and not self._is_past_end(parcel):
                gather.add(parcel)
        lane.inbox = []
        ends = tick.survey.ends.items()
        records = gather.release({(self._names.index(t), n): end for (t, n), end in ends})
        # A lane that waits for one origin must read on. The routers keep the others close to it.
        lane.throttle(gather.buffered() if gather.has_more else 0, _MAX_PARCELLED_RECORDS)
        return records

    def lane_offsets(self) -> list[int]:
        first = self._gather.first_offset()
        return [self.lanes[0].first_offset() if first is None else first]

    def input_offsets(self) -> dict[Place, int]:
        offsets = (dict.fromkeys(self._input_ends, 0) | self._gather.next_offsets()).items()
        return {Place(self._names[side], number): offset for (side, number), offset in offsets}

    def save(self) -> dict[str, Any]:
        return {"origins": self._gather.save()}

    def _is_past_end(self, parcel: Parcel) -> bool:
        end = self._input_ends.get(parcel.origin, parcel.next_offset)
        return not len(parcel) and parcel.offset < self._first_end and parcel.next_offset > end


def read_parcel(message: Message) -> Parcel | None:
    """None for a record that something else wrote to the shuffle topic."""
    place, offset = Place(message.topic() or "", message.partition() or 0), message.offset() or 0
    try:
        return Parcel(unseal(message.value() or b""), offset)
    except ForeignRecordError:
        if _foreign_warnings.allows():
            log.warning("foreign record skipped", place=str(place), offset=offset)
        return None
    except (DamagedStateError, ValueError) as error:
        raise WorkerError(
            f"the record at offset {offset} of {place} is damaged ({error}); stop whatever else "
            "writes there, and start afresh with another kafka.group_id"
        ) from None
