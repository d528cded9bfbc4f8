"""One member of the consumer group, from connecting to leaving."""

import uuid
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from signal import Signals
from typing import Final

import structlog
from confluent_kafka import Consumer, KafkaException
from confluent_kafka.admin import AdminClient

from worker.clock import SYSTEM_CLOCK, Clock
from worker.config import Settings
from worker.core.status import WorkerStatus
from worker.errors import UsageError
from worker.kafka.clients import connect, may_shorten_session, open_member, with_spare_servers
from worker.kafka.failures import (
    Cancelled,
    Patience,
    Rejoin,
    SessionTooShort,
    cause_of,
    explain,
    is_permanent,
)
from worker.kafka.group.assignment import Assignment
from worker.kafka.group.heartbeats import HeartbeatWatch
from worker.kafka.group.loop import Goal, Loop
from worker.kafka.group.reload import ConfigWatch
from worker.kafka.group.target import ask_for_target
from worker.kafka.monitor import OffsetMonitor
from worker.kafka.restore.client import PatientClient, SharedReaders
from worker.kafka.restore.new_group import begin_if_new
from worker.kafka.restore.restorer import RestoreTools
from worker.kafka.restore.resume import refuse_unfit_state
from worker.kafka.topics import Topics, prepare_topics
from worker.kafka.transaction import Committer
from worker.kafka.versions import refuse_old_cluster
from worker.notify.courier import Courier

_REJOIN_S: Final = 1.0

log = structlog.get_logger()


class Member:
    """One worker, as a member of its consumer group.

    `stop` and `status` may be used from a signal handler or another thread.
    """

    def __init__(
        self, settings: Settings, clock: Clock = SYSTEM_CLOCK, config: ConfigWatch | None = None
    ) -> None:
        self._config, self._courier = config, Courier()
        self._settings, self._clock = settings, clock
        self.stopped_by: Signals | None = None
        self._stopping = False
        self._patience = Patience(clock, lambda: self._stopping)
        self._short_session = may_shorten_session(settings)
        # Kept when it joins again. A new one needs a producer ID, for which a broker may ask a
        # frozen controller, and wait 30 s.
        self._transactional_id = f"{settings.kafka.group_id}-{uuid.uuid4()}"
        self._loop: Loop | None = None

    @property
    def status(self) -> WorkerStatus:
        status = self._loop.commits.status if self._loop else WorkerStatus(self._clock.now())
        return replace(status, is_config_refused=bool(self._config and self._config.is_refused))

    def stop(self, by: Signals | None = None) -> None:
        """Have `run` commit, leave the group and return."""
        self.stopped_by = self.stopped_by or by
        self._stopping = True

    def run(self, *, exit_at_end: bool = False) -> None:
        """Raises `WorkerError`, having committed nothing further, when it cannot go on."""
        with suppress(Cancelled):
            admin = connect(self._settings, self._patience.cancelled)
            topics = self._prepare(admin)
            monitor = OffsetMonitor(self._settings, admin, topics, exit_at_end, self._clock)
            with closing(monitor):
                monitor.start(self._patience)
                goal = Goal(monitor.latest().ends) if exit_at_end else None
                while not self._stopping:
                    try:
                        self._take_part(admin, topics, monitor, goal)
                        break
                    except (Rejoin, KafkaException) as failure:
                        self._prepare_to_rejoin(failure)
        finished = self._loop and self._loop.finished
        signal = {"signal": self.stopped_by.name} if self.stopped_by else {}
        log.info("stopped", cause="the inputs are read" if finished else "asked to", **signal)

    def _prepare(self, admin: AdminClient) -> Topics:
        ask, own = self._patience.ask, self._settings
        self._settings = settings = ask("list the brokers", lambda: with_spare_servers(own, admin))
        ask("learn the brokers' version", lambda: refuse_old_cluster(settings))
        with closing(SharedReaders(settings)) as readers:
            client = PatientClient(admin, readers, self._patience)
            refuse_unfit_state(client, settings)
            topics = prepare_topics(admin, settings, self._patience)
            begin_if_new(client, settings, topics)
        return topics

    def _take_part(
        self, admin: AdminClient, topics: Topics, monitor: OffsetMonitor, goal: Goal | None
    ) -> None:
        settings, self._loop = self._settings, None
        with ExitStack() as stack:
            heartbeats = HeartbeatWatch(
                self._clock, lambda: ask_for_target(settings, consumer.memberid())
            )
            consumer: Consumer = open_member(
                settings, heartbeats.timed_out, short_session=self._short_session
            )
            stack.callback(consumer.close)
            committer = Committer(settings, consumer, self._transactional_id)
            # Until it can commit, the partitions are better off with the other members.
            self._patience.ask("start a transaction", committer.prepare)
            tools = RestoreTools(settings, admin, topics, self._transactional_id, self._clock)
            # Closed before the consumer, whose last callback then finds nothing to commit.
            assignment = stack.enter_context(closing(Assignment(tools, consumer)))
            parts = consumer, committer, assignment, monitor, heartbeats
            self._loop = loop = Loop(*parts, goal, self._courier)
            consumer.subscribe(
                [topic.name for topic in topics.subscribed()],
                on_assign=loop.on_assign,
                on_revoke=loop.on_revoke,
                on_lost=loop.on_lost,
            )
            log.info("started", group=settings.kafka.group_id, partitions=topics.partitions)
            while not (self._stopping or loop.finished):
                loop.step()
                if self._config and (changed := self._config.changed(self._settings)):
                    self._settings = changed
                    loop.take_up(changed)
            loop.leave()

    def _prepare_to_rejoin(self, failure: Rejoin | KafkaException) -> None:
        """Raises if another consumer would fail in the same way."""
        cause = str(failure)
        if isinstance(failure, KafkaException):
            error = failure.args[0]
            if is_permanent(error) or error.fatal():
                raise explain("use Kafka", error) from None
            cause = cause_of(error)
        elif isinstance(failure, SessionTooShort):
            if not self._short_session:
                raise UsageError(f"{cause}; set it in kafka.client to a value that they allow")
            self._short_session = False
            cause += ", so a crash now pauses the group for 45 s; set their least in kafka.client"
        log.warning("joining the group again", cause=cause)
        self._clock.sleep(_REJOIN_S)
