"""Decide where to read on from. The journal knows best, and nothing is skipped in silence."""

from collections.abc import Mapping, Sequence
from typing import Any

import structlog

from worker.errors import UsageError, WorkerError
from worker.kafka.offsets import Place
from worker.kafka.restoring.restorer import Restored
from worker.kafka.topics import Topics

log = structlog.get_logger()


def starting_offsets(topics: Topics, places: Sequence[Place], restored: Restored) -> list[int]:
    stored = restored.state.inputs if restored.state else None
    if stored is not None:
        _check_same_topics(topics, stored)
    chosen = []
    for index, place in enumerate(places):
        committed = restored.committed.get(place)
        if stored is not None:
            offset = stored["offsets"][index]
            if committed and not committed.ours and committed.offset != offset:
                offset = _after_reset(place, offset, committed.offset)
        elif committed and committed.ours and restored.state:
            raise UsageError(
                f"the group has read {place} up to offset {committed.offset}, but its journal "
                f"{topics.journal.name} has no state for it: was the topic deleted? To start "
                "afresh, delete the group's offsets too, or use another kafka.group_id"
            )
        else:
            offset = committed.offset if committed else restored.starts[place]
        if offset < restored.starts[place]:
            raise trimmed(place, offset)
        chosen.append(offset)
    return chosen


def trimmed(place: Place, offset: int) -> WorkerError:
    return WorkerError(
        f"{place} no longer has offset {offset}, where the group must read on: records were "
        "deleted before they were read. Raise the topic's retention; to go on without them, stop "
        "the workers and reset the group's offset in that partition to the earliest"
    )


def _check_same_topics(topics: Topics, stored: Mapping[str, Any]) -> None:
    for topic in topics.subscribed():
        if stored["topic_ids"][topic.name] != topic.id:
            raise UsageError(
                f"topic {topic.name} was deleted and made again, so the group's offsets in it "
                "mean nothing; start afresh with another kafka.group_id"
            )


def _after_reset(place: Place, stored: int, reset: int) -> int:
    """Somebody has set the group's offset. Going back would count records twice."""
    if reset > stored:
        log.warning("skipping to a reset offset", place=str(place), records=reset - stored)
    else:
        log.warning("backward offset reset ignored", place=str(place), resuming_at=stored)
    return max(stored, reset)
