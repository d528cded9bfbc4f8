"""Decide where a topic begins that was added to a group that has run: at `kafka.start`.

Each partition's first owner decides for it, and its first commit makes that stand. A partition that
an input gains later is not meant here: it is read from its earliest record.
"""

import structlog

from worker.config.start import EARLIEST, LATEST, start_time_ms
from worker.kafka.offsets import TopicPartition, offsets_at
from worker.kafka.restore.client import PatientClient
from worker.state.resume import read_resume_point

log = structlog.get_logger()


def stream_time_if_added(client: PatientClient, journal: str, tp: TopicPartition) -> int | None:
    """The group's stream time, or None unless this partition came with an added topic."""
    head = client.last_head(journal)
    if head is None:
        return None
    saved = read_resume_point(head["inputs"])
    if tp.topic in saved.topic_ids and tp.partition >= saved.added.get(tp.topic, 0):
        return None
    return int(max(head.get("clock_ms", head["newest_ms"])))  # format 1 has no clocks


def added_start(client: PatientClient, start: str, tp: TopicPartition, given: int | None) -> int:
    """The offset at which to begin. One that a user has `given` the group stands."""
    offset = _at_start(client, start, tp) if given is None else given
    log.info("an added topic begins", place=str(tp), offset=offset)
    if offset > 0:
        log.warning(
            "an added topic begins after its first records",
            place=str(tp),
            effect="for up to join.max_delay, the other halves of those records count as expired. "
            'With join.on_timeout = "negative", a prediction that lost its label so is a negative',
        )
    return offset


def _at_start(client: PatientClient, start: str, tp: TopicPartition) -> int:
    if start == EARLIEST:
        return client.start(tp)
    end = client.committed_end(tp)
    if start == LATEST:
        return end
    time_ms = start_time_ms(start, client.clock.epoch_ms())
    found = client.ask(f"find kafka.start in {tp}", lambda: offsets_at(client.admin, [tp], time_ms))
    return min(found.get(tp, end), end)
