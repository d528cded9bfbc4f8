"""Hand a polled batch to the lanes, and act on the errors in it."""

from collections.abc import Mapping

import structlog
from confluent_kafka import KafkaError, Message

from worker.kafka.failures import Rejoin, SessionTooShort, explain, is_forbidden
from worker.kafka.offsets import Place
from worker.kafka.reading.lane import Lane
from worker.kafka.reading.runs import split_runs

log = structlog.get_logger()


def distribute(messages: list[Message], lanes: Mapping[Place, Lane]) -> int:
    """Returns how many messages and events there were."""
    for run in split_runs(messages):
        first: Message = run[0]
        place, error = Place(first.topic() or "", first.partition() or 0), first.error()
        lane = lanes.get(place)
        lane = lane if lane and lane.is_open else None
        if error is None:
            if lane:
                lane.receive(run)
        elif error.code() == KafkaError._PARTITION_EOF:
            if lane:
                lane.receive_end(first.offset() or 0)
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            # Nothing more is fetched. A restore finds out whether the offset is really gone.
            raise Rejoin(f"{place}: {error.str()}")
        elif error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
            raise SessionTooShort("the brokers refuse the worker's session.timeout.ms")
        elif is_forbidden(error) or error.fatal() or error.code() == KafkaError._FATAL:
            raise explain(f"read {place.topic or 'the inputs'}", error)
        else:
            log.warning("kafka error", topic=first.topic(), cause=error.str())
    return len(messages)
