"""Offsets: where partitions start and end, and what the group has committed.

Each question is one attempt, which gives a whole answer or raises `KafkaException`. The offsets
that the worker commits carry a signature, which tells them from those that a tool has set. Those
at which a new group begins have a signature of their own.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, Final, NamedTuple

import orjson
from confluent_kafka import OFFSET_INVALID, Consumer, IsolationLevel, KafkaException, Message
from confluent_kafka import TopicPartition as ClientPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from worker.core.beginning import Beginning
from worker.core.record import NO_TIME
from worker.core.sampling import Sampling
from worker.kafka.clients import ATTEMPT_S
from worker.kafka.failures import is_forbidden, is_permanent, unanswered

# An offset's metadata: a signature, which has the format's version, and maybe a stream time.
_SIGNATURE: Final = "auc-worker/1"
_SAMPLED: Final = "auc-worker/2"  # a `Sampling` follows the time
_RESPELT: Final = "auc-worker/3"  # and between those two, a `Committed.respelt_ms`
_JOINED: Final = "auc-worker-joined/1"  # and a `Committed.commits` and `ask`
_BEGUN: Final = "auc-worker-begins/1"  # and the times of a `Beginning`
_NO_SUCH_RECORD: Final = -1  # the broker's answer for a time after the last record


class TopicPartition(NamedTuple):
    """One partition of a topic. Unlike the client's class, it has no offset and cannot change."""

    topic: str
    partition: int

    @classmethod
    def of(cls, message: Message) -> "TopicPartition":
        return cls(message.topic() or "", message.partition() or 0)

    def for_client(self, offset: int = OFFSET_INVALID) -> ClientPartition:
        return ClientPartition(self.topic, self.partition, offset)

    def __str__(self) -> str:
        return f"{self.topic}[{self.partition}]"


class Committed(NamedTuple):
    """A group's offset. One that is not `ours` was set with a tool, or by another program."""

    offset: int
    ours: bool
    time_ms: int
    sampling: Sampling = Sampling()
    ask: int = 0  # see `PoolStage.ask`
    beginning: Beginning | None = None  # while it is still the one at which the group began
    # Only in a group that routes UUIDs by spelling: no later record has had an unusual one.
    respelt_ms: int | None = None
    commits: int = 0  # how many a join task's journal then had, since some move no offset


def signed(
    tp: TopicPartition, offset: int, time_ms: int, sampling: Sampling | None, respelt_ms: int | None
) -> ClientPartition:
    metadata = f"{_SIGNATURE} {time_ms}"
    if respelt_ms is not None:
        metadata = (
            f"{_RESPELT} {time_ms} {respelt_ms} {orjson.dumps(list(sampling or ())).decode()}"
        )
    elif sampling and sampling != Sampling():
        metadata = f"{_SAMPLED} {time_ms} {orjson.dumps(list(sampling)).decode()}"
    return ClientPartition(*tp, offset, metadata)


def joined(tp: TopicPartition, offset: int, commits: int, ask: int) -> ClientPartition:
    return ClientPartition(*tp, offset, f"{_JOINED} {commits} {ask}")


def begun(tp: TopicPartition, offset: int, beginning: Beginning) -> ClientPartition:
    return ClientPartition(*tp, offset, " ".join([_BEGUN, *map(str, beginning)]))


def group_offsets(
    reader: Consumer, tps: Iterable[TopicPartition]
) -> dict[TopicPartition, Committed]:
    """Under `read_committed` it waits for open transactions. Places with no offset are left out.

    The reader must have nothing assigned. The admin client's call for this crashes the process
    when the group's coordinator moves.
    """
    try:
        answers = reader.committed([tp.for_client() for tp in tps], ATTEMPT_S)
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
            signature, _, rest = (partition.metadata or "").partition(" ")
            has_time = signature in (_SIGNATURE, _SAMPLED, _RESPELT)
            time_ms, _, sampling = (rest if has_time else "").partition(" ")
            respelt_ms, _, sampling = sampling.rpartition(" ")
            commits, ask = map(int, rest.split()) if signature == _JOINED else (0, 0)
            found[TopicPartition(partition.topic, partition.partition)] = Committed(
                partition.offset,
                has_time or signature == _JOINED,
                int(time_ms or NO_TIME),
                Sampling(*orjson.loads(sampling or "[]")),
                ask,
                Beginning(*map(int, rest.split())) if signature == _BEGUN else None,
                int(respelt_ms) if respelt_ms else None,
                commits,
            )
    return found


def start_offsets(admin: AdminClient, tps: Collection[TopicPartition]) -> dict[TopicPartition, int]:
    return _offsets(list_offsets(admin, tps, OffsetSpec.earliest()))


def offsets_at(
    admin: AdminClient, tps: Collection[TopicPartition], time_ms: int
) -> dict[TopicPartition, int]:
    """The first record with this timestamp or a later one, in the partitions that have any."""
    found = _offsets(list_offsets(admin, tps, OffsetSpec.for_timestamp(time_ms)))
    return {tp: offset for tp, offset in found.items() if offset != _NO_SUCH_RECORD}


def committed_ends(
    admin: AdminClient, tps: Collection[TopicPartition], *, partial: bool = False
) -> dict[TopicPartition, int]:
    """How far a `read_committed` consumer can read now."""
    isolation = IsolationLevel.READ_COMMITTED
    return _offsets(list_offsets(admin, tps, OffsetSpec.latest(), isolation, partial=partial))


def written_ends(admin: AdminClient, tps: Collection[TopicPartition]) -> dict[TopicPartition, int]:
    """The ends with the records of open transactions."""
    return _offsets(list_offsets(admin, tps, OffsetSpec.latest()))


def list_offsets(
    admin: AdminClient,
    tps: Collection[TopicPartition],
    which: OffsetSpec,
    isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    *,
    partial: bool = False,
) -> dict[TopicPartition, Any]:
    """The leaders' answers. If one gives none it raises, or with `partial`, leaves those out.

    For a leader that it cannot reach, the client reports no error and the offset -1001.
    """
    asked = {tp.for_client(): which for tp in tps}
    futures = admin.list_offsets(asked, isolation_level=isolation, request_timeout=ATTEMPT_S)
    least = _NO_SUCH_RECORD if hasattr(which, "timestamp") else 0
    found, failure = {}, None
    for at, future in futures.items():
        try:
            if (answer := future.result()).offset >= least:
                found[TopicPartition(at.topic, at.partition)] = answer
        except KafkaException as exception:
            if is_permanent(exception.args[0]):
                raise
            failure = exception
    if missing := [tp for tp in tps if tp not in found]:
        refresh_leaders(admin, missing)
        if not partial:
            raise failure or unanswered(f"the leader of {missing[0]} does not answer")
    return found


def refresh_leaders(admin: AdminClient, tps: Iterable[TopicPartition]) -> None:
    """Left alone, the client keeps asking a leader that is gone."""
    with suppress(KafkaException):
        for topic in {tp.topic for tp in tps}:
            admin.list_topics(topic, ATTEMPT_S)


def _offsets(answers: dict[TopicPartition, Any]) -> dict[TopicPartition, int]:
    return {tp: answer.offset for tp, answer in answers.items()}
