"""What to do when a call to Kafka fails: ask again, join the group again, or stop and say why.

The rule is to ask again. Only a refusal that the cluster would repeat for ever stops the worker.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Final, TypeVar

import structlog
from confluent_kafka import KafkaError, KafkaException

from worker import descriptors
from worker.clock import SYSTEM_CLOCK, Clock
from worker.errors import UsageError, WorkerError
from worker.logs import RateLimit

NO_CONSUMER_PROTOCOL: Final = (
    'the brokers do not offer "group.protocol" = "consumer", which needs Kafka 4 with that '
    "protocol turned on; remove it from kafka.client"
)

_RETRY_S: Final = 0.1
_REMIND_S: Final = 15.0
_FORBIDDEN: Final = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
}
_OUTAGES: Final = {KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE, KafkaError._TRANSPORT}
_HOPELESS: Final = {
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.INVALID_RECORD,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.UNSUPPORTED_COMPRESSION_TYPE,
    KafkaError._UNSUPPORTED_FEATURE,
}

log = structlog.get_logger()

Answer = TypeVar("Answer")

_reminders = RateLimit(_REMIND_S)  # one for all threads, which mostly wait for the same broker


class Cancelled(Exception):
    """Whoever was waiting for Kafka no longer wants the answer."""


class Rejoin(Exception):
    """The group's consumer is of no more use. Drop what is uncommitted, and start with another."""


class SessionTooShort(Rejoin):
    """The brokers do not allow the consumer's `session.timeout.ms`."""


@dataclass(frozen=True, slots=True)
class Patience:
    """How long to go on asking a cluster that does not answer. By default, for ever."""

    clock: Clock = SYSTEM_CLOCK
    cancelled: Callable[[], bool] = lambda: False
    limit_s: float = math.inf

    def ask(self, doing: str, question: Callable[[], Answer]) -> Answer:
        """`doing` completes "cannot ..." and "not allowed to ..."."""
        began = self.clock.now()
        while not self.cancelled():
            try:
                return question()
            except KafkaException as exception:
                error, waited_s = exception.args[0], self.clock.now() - began
                if is_permanent(error) or waited_s > self.limit_s:
                    raise explain(doing, error) from None
                if waited_s > _REMIND_S and descriptors.have_run_out():  # so no socket can open
                    raise descriptors.shortage() from None
                if waited_s > _REMIND_S and _reminders.allows():
                    log.warning("waiting for Kafka", to=doing, cause=cause_of(error))
            self.clock.sleep(_RETRY_S)
        raise Cancelled


def unanswered(why: str) -> KafkaException:
    """For an answer that the client gives as a success, though a part of it is missing."""
    return KafkaException(KafkaError(KafkaError._PARTIAL, why))


def is_forbidden(error: KafkaError) -> bool:
    return error.code() in _FORBIDDEN


def is_outage(error: KafkaError) -> bool:
    """For a question that can go without its answer: whether no broker gave one."""
    return error.code() in _OUTAGES


def is_permanent(error: KafkaError) -> bool:
    return is_forbidden(error) or error.code() in _HOPELESS


def cause_of(error: KafkaError) -> str:
    """A client that cannot open a socket only reports a timeout."""
    return str(descriptors.shortage()) if descriptors.have_run_out() else error.str()


def explain(doing: str, error: KafkaError) -> WorkerError:
    """The failure of something that trying again will not mend."""
    if "ConsumerGroupHeartbeat fatal error: Broker: API version not supported" in error.str():
        return UsageError(NO_CONSUMER_PROTOCOL)  # only the text tells this from other fatal errors
    if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
        doing = "use the group that kafka.group_id names"
    elif error.code() == KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED:
        doing = "use transactional IDs that start with kafka.group_id"
    if is_forbidden(error):
        return UsageError(
            f"not allowed to {doing} ({error.str()}); grant the ACLs in docs/operations.md"
        )
    return WorkerError(f"cannot {doing}: {cause_of(error)}")


@contextmanager
def explained(doing: str) -> Iterator[None]:
    try:
        yield
    except KafkaException as exception:
        raise explain(doing, exception.args[0]) from None
