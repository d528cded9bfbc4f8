"""Ask the cluster where partitions start and end, and sign the offsets that the worker commits."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, Final, NamedTuple

from confluent_kafka import Consumer, IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from worker.core.record import NO_TIME
from worker.kafka.clients import ATTEMPT_S
from worker.kafka.failures import is_forbidden, is_permanent, unanswered

# An offset's metadata: this signature, which has the format's version, and maybe a stream time.
_SIGNATURE: Final = "auc-worker/1"
_NO_SUCH_RECORD: Final = -1  # the broker's answer for a time after the last record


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

    The reader must have nothing assigned. The admin client's call for this crashes the process
    when the group's coordinator moves.
    """
    try:
        answers = reader.committed([TopicPartition(*place) for place in places], ATTEMPT_S)
    except KafkaException:
        # Without the group's ACL the call only times out. The refusal comes as an event.
        for event in reader.consume(100, 0):
            if (error := event.error()) and is_forbidden(error):
                raise KafkaException(error) from None
        raise
    found = {}
    for partition in answers:
        if partition.error:
            raise KafkaException(partition.error)
        if partition.offset >= 0:
            signature, _, time_ms = (partition.metadata or "").partition(" ")
            ours = signature == _SIGNATURE
            found[Place(partition.topic, partition.partition)] = Committed(
                partition.offset, ours, int(time_ms) if ours and time_ms else NO_TIME
            )
    return found


def start_offsets(admin: AdminClient, places: Collection[Place]) -> dict[Place, int]:
    return _offsets(list_offsets(admin, places, OffsetSpec.earliest()))


def committed_ends(
    admin: AdminClient, places: Collection[Place], *, partial: bool = False
) -> dict[Place, int]:
    """How far a `read_committed` consumer can read now."""
    isolation = IsolationLevel.READ_COMMITTED
    return _offsets(list_offsets(admin, places, OffsetSpec.latest(), isolation, partial=partial))


def written_ends(admin: AdminClient, places: Collection[Place]) -> dict[Place, int]:
    """The ends with the records of open transactions."""
    return _offsets(list_offsets(admin, places, OffsetSpec.latest()))


def list_offsets(
    admin: AdminClient,
    places: Collection[Place],
    which: OffsetSpec,
    isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    *,
    partial: bool = False,
) -> dict[Place, Any]:
    """The leaders' answers. If one gives none it raises, or with `partial`, leaves those out.

    For a leader that it cannot reach, the client reports no error and the offset -1001.
    """
    asked = {TopicPartition(*place): which for place in places}
    futures = admin.list_offsets(asked, isolation_level=isolation, request_timeout=ATTEMPT_S)
    least = _NO_SUCH_RECORD if hasattr(which, "timestamp") else 0
    found, failure = {}, None
    for at, future in futures.items():
        try:
            if (answer := future.result()).offset >= least:
                found[Place(at.topic, at.partition)] = answer
        except KafkaException as exception:
            if is_permanent(exception.args[0]):
                raise
            failure = exception
    if missing := [place for place in places if place not in found]:
        refresh_leaders(admin, missing)
        if not partial:
            raise failure or unanswered(f"the leader of {missing[0]} does not answer")
    return found


def refresh_leaders(admin: AdminClient, places: Iterable[Place]) -> None:
    """Left alone, the client keeps asking a leader that is gone."""
    with suppress(KafkaException):
        for topic in {place.topic for place in places}:
            admin.list_topics(topic, ATTEMPT_S)


def _offsets(answers: dict[Place, Any]) -> dict[Place, int]:
    return {place: answer.offset for place, answer in answers.items()}
