"""Ask the cluster where partitions start and end, and sign the offsets that the worker commits."""

from collections.abc import Iterable
from typing import Final, NamedTuple

from confluent_kafka import Consumer, IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from worker.core.record import NO_TIME

# An offset's metadata: this signature, which has the format's version, and maybe a stream time.
_SIGNATURE: Final = "auc-worker/1"
_ATTEMPT_S: Final = 2.0


class Place(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.partition}]"


class Committed(NamedTuple):
    """A group's offset. One that is not `ours` was set with a tool, or by another program."""

    offset: int
    ours: bool
    time_ms: int


def signed(place: Place, offset: int, time_ms: int | None = None) -> TopicPartition:
    metadata = _SIGNATURE if time_ms is None else f"{_SIGNATURE} {time_ms}"
    return TopicPartition(*place, offset, metadata)


def group_offsets(reader: Consumer, places: Iterable[Place]) -> dict[Place, Committed]:
    """Under `read_committed` it waits for open transactions. Places with no offset are left out.

    The admin client's call for this crashes the process when the group's coordinator moves.
    """
    found = {}
    for partition in reader.committed([TopicPartition(*place) for place in places], _ATTEMPT_S):
        if partition.error:
            raise KafkaException(partition.error)
        if partition.offset >= 0:
            signature, _, time_ms = (partition.metadata or "").partition(" ")
            ours = signature == _SIGNATURE
            found[Place(partition.topic, partition.partition)] = Committed(
                partition.offset, ours, int(time_ms) if ours and time_ms else NO_TIME
            )
    return found


def start_offsets(admin: AdminClient, places: Iterable[Place]) -> dict[Place, int]:
    return _list(admin, places, OffsetSpec.earliest(), IsolationLevel.READ_UNCOMMITTED)


def committed_ends(admin: AdminClient, places: Iterable[Place]) -> dict[Place, int]:
    """How far a `read_committed` consumer can read now."""
    return _list(admin, places, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)


def written_ends(admin: AdminClient, places: Iterable[Place]) -> dict[Place, int]:
    """The ends with the records of open transactions."""
    return _list(admin, places, OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED)


def _list(
    admin: AdminClient, places: Iterable[Place], which: OffsetSpec, isolation: IsolationLevel
) -> dict[Place, int]:
    asked = {TopicPartition(*place): which for place in places}
    answers = admin.list_offsets(asked, isolation_level=isolation, request_timeout=_ATTEMPT_S)
    return {Place(at.topic, at.partition): answers[at].result().offset for at in answers}
