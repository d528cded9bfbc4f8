"""Decide at which offset a task resumes, and refuse to resume where that would be wrong.

The journal's offsets come first, then the group's, which `new_group.py` may have set, then a
partition's earliest. Nothing is skipped in silence.
"""

import threading
from typing import Final

import structlog

from worker.config import Settings
from worker.core.shuffle import BatchMerge, InputPartition
from worker.errors import UsageError, WorkerError
from worker.kafka.offsets import Committed, TopicPartition
from worker.kafka.restore.client import PatientClient
from worker.kafka.tasks.repartition import read_batch
from worker.kafka.topics import Topics, describe
from worker.state.compatibility import check_takeover, topics_in
from worker.state.resume import ResumePoint, read_resume_point

_OF_REMOVING: Final = (  # by side
    "the labels of its unread predictions will count as expired",
    "predictions whose labels are unread there will expire, and count as negatives with "
    'join.on_timeout = "negative"',
)

log = structlog.get_logger()


def starting_offset(
    client: PatientClient, tp: TopicPartition, stored: int | None, committed: Committed | None
) -> int:
    """`stored` is the journal's offset. Raises unless the partition holds the one chosen."""
    start = client.start(tp)
    # Format 1 may hold -1001, the client's "no answer", for a partition that was never read.
    if stored is None or stored < 0:
        offset = committed.offset if committed else start
    elif committed is None or committed.ours or committed.offset == stored:
        offset = stored
    elif committed.offset > stored:
        offset = committed.offset
    elif client.written_end(tp, stored) < stored:
        offset = committed.offset
        log.warning("going back to a reset offset", place=str(tp), resuming_at=offset)
    else:  # going back would count records twice
        offset = stored
        log.warning("backward offset reset ignored", place=str(tp), resuming_at=offset)

    if offset < start:
        raise WorkerError(
            f"{tp} no longer has offset {offset}, where the group must read on: records were "
            "deleted before they were read. Raise the topic's retention; to go on without them, "
            "stop the workers and reset the group's offset in that partition to the earliest"
        )
    if offset > (end := client.written_end(tp, offset)):
        raise WorkerError(
            f"{tp} ends at offset {end}, but the group must read on at {offset}: its offset was "
            "set past the end, or the partition has lost records. Stop the workers and reset the "
            f"group's offset in that partition to the first record not yet counted, at most {end}"
        )
    if stored is not None and 0 <= stored < offset:
        log.warning("skipping to a reset offset", place=str(tp), records=offset - stored)
    return offset


def check_same_topics(topics: Topics, stored: ResumePoint) -> None:
    for topic in topics.subscribed():
        if not topic.has_id(stored.topic_ids.get(topic.name, topic.id)):
            raise UsageError(
                f"topic {topic.name} was deleted and made again, so the group's offsets in it "
                "mean nothing; start afresh with another kafka.group_id"
            )


def refuse_unfit_state(client: PatientClient, settings: Settings) -> None:
    """Raise if the group's state is too new, or not for these settings.

    A restore finds that out too, but by then topics have been made and records shuffled.
    """
    journal = settings.kafka.internal_topic("journal")
    exists = client.ask(f"describe {journal}", lambda: describe(client.admin, [journal]))
    if exists and (head := client.last_head(journal)):
        check_takeover(head["config"], settings)
        for topics, effect in zip(topics_in(head["config"]), _OF_REMOVING, strict=True):
            if removed := [name for name in topics if name not in settings.input_topics]:
                log.warning(
                    "a topic is no longer read",
                    topics=removed,
                    effect=effect,
                    remedy="unless it has fallen silent, list it again: it reads on from there",
                )


class RepartitionedOffsets:
    """How far each input was sent to the shuffle topic, for when the group's offsets are gone.

    Kafka forgets those after a week with no member. But each commit of a repartition task sends a
    batch to every partition, so partition 0's journal and its unread batches tell the same. It is
    read once for all of a member's restores: whatever is sent later has an offset.
    """

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._lock = threading.Lock()
        self._found: dict[InputPartition, tuple[int, int]] | None = None

    def of(self, client: PatientClient, tp: TopicPartition) -> Committed | None:
        with self._lock:
            if self._found is None:
                self._found = self._read(client)
        offset, time_ms = self._found.get(self._topics.input_partition_of(tp), (-1, 0))
        return Committed(offset, True, time_ms) if offset >= 0 else None

    def _read(self, client: PatientClient) -> dict[InputPartition, tuple[int, int]]:
        assert self._topics.shuffle is not None
        head = client.last_head(self._topics.journal.name)
        saved = read_resume_point(head["inputs"]) if head else ResumePoint(offsets=[0])
        found = BatchMerge(saved.named_origins()).received()
        first_topics = saved.first_topics(self._topics.first_names)
        shuffle = TopicPartition(self._topics.shuffle.name, 0)
        start = max(saved.offsets[0], client.start(shuffle))
        for _, message in client.read(shuffle, start, client.written_end(shuffle)):
            if message is not None and (batch := read_batch(message, first_topics)) is not None:
                sender, reached = batch.input_partition, (batch.next_offset, batch.time_ms)
                found[sender] = max(reached, found.get(sender, reached))
        return found
