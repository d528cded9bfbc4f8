"""Decide where to read on from. The journal knows best, and nothing is skipped in silence."""

from collections.abc import Mapping
from typing import Any

import structlog

from worker.config import Settings
from worker.errors import UsageError, WorkerError
from worker.kafka.offsets import Committed, Place
from worker.kafka.restoring.patient import PatientClient
from worker.kafka.topics import Topics, describe, internal_name
from worker.state.compatibility import check_takeover
from worker.state.journal import DamagedStateError

log = structlog.get_logger()


def starting_offset(
    client: PatientClient, place: Place, stored: int | None, committed: Committed | None
) -> int:
    """`stored` is the journal's offset. Raises unless the partition holds the one chosen."""
    start = client.start(place)
    # Format 1 may hold -1001, the client's "no answer", for a partition that was never read.
    if stored is None or stored < 0:
        offset = committed.offset if committed else start
    elif committed is None or committed.ours or committed.offset == stored:
        offset = stored
    elif committed.offset > stored:
        offset = committed.offset
    elif client.written_end(place, stored) < stored:
        offset = committed.offset
        log.warning("going back to a reset offset", place=str(place), resuming_at=offset)
    else:  # going back would count records twice
        offset = stored
        log.warning("backward offset reset ignored", place=str(place), resuming_at=offset)

    if offset < start:
        raise WorkerError(
            f"{place} no longer has offset {offset}, where the group must read on: records were "
            "deleted before they were read. Raise the topic's retention; to go on without them, "
            "stop the workers and reset the group's offset in that partition to the earliest"
        )
    if offset > (end := client.written_end(place, offset)):
        raise WorkerError(
            f"{place} ends at offset {end}, but the group must read on at {offset}: its offset was "
            "set past the end, or the partition has lost records. Stop the workers and reset the "
            f"group's offset in that partition to the first record not yet counted, at most {end}"
        )
    if stored is not None and 0 <= stored < offset:
        log.warning("skipping to a reset offset", place=str(place), records=offset - stored)
    return offset


def check_same_topics(topics: Topics, stored: Mapping[str, Any]) -> None:
    for topic in topics.subscribed():
        if not topic.has_id(stored["topic_ids"][topic.name]):
            raise UsageError(
                f"topic {topic.name} was deleted and made again, so the group's offsets in it "
                "mean nothing; start afresh with another kafka.group_id"
            )


def refuse_unfit_state(client: PatientClient, settings: Settings) -> None:
    """Raise if the group's state is too new, or not for these settings.

    A restore finds that out too, but by then topics have been made and routers have written.
    """
    journal = Place(internal_name(settings, "journal"), 0)
    if client.ask(f"describe {journal.topic}", lambda: describe(client.admin, [journal.topic])):
        try:
            head = client.last_head(journal)
        except DamagedStateError:
            return  # the restore reports it
        if head:
            check_takeover(head["config"], settings)
