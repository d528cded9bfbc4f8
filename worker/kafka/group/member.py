"""One member of the consumer group, from connecting to leaving."""

import time
from contextlib import ExitStack, closing

import structlog

from worker.config import Settings
from worker.core.status import WorkerStatus
from worker.errors import WorkerError
from worker.kafka.clients import connect, explained, open_member
from worker.kafka.group.assignment import Assignment
from worker.kafka.group.loop import Loop
from worker.kafka.restoring.journal_reader import refuse_unfit_state
from worker.kafka.survey import Surveyor
from worker.kafka.topics import prepare_topics

log = structlog.get_logger()


class Member:
    """`stop` and `status` may be used from a signal handler or another thread."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stopping = False
        self._loop: Loop | None = None

    @property
    def status(self) -> WorkerStatus:
        return self._loop.commits.status if self._loop else WorkerStatus(time.monotonic())

    def stop(self) -> None:
        """Have `run` commit, leave the group and return."""
        self._stopping = True

    def run(self, *, exit_at_end: bool = False) -> None:
        """Raises `WorkerError`, having committed nothing further, when it cannot go on."""
        settings = self._settings
        try:
            admin = connect(settings, lambda: self._stopping)
        except WorkerError:
            if self._stopping:
                return
            raise
        with ExitStack() as stack, explained("use Kafka"):
            refuse_unfit_state(settings, admin)
            topics = prepare_topics(admin, settings)
            consumer = stack.enter_context(closing(open_member(settings)))
            follow_group = exit_at_end or settings.join.repartition
            surveyor = stack.enter_context(closing(Surveyor(settings, admin, topics, follow_group)))
            # Closed before the consumer, whose last callback then finds nothing to commit.
            assignment = stack.enter_context(closing(Assignment(settings, admin, topics, consumer)))
            goal = surveyor.latest().ends if exit_at_end else None
            self._loop = loop = Loop(settings, topics, consumer, assignment, surveyor, goal)
            consumer.subscribe(
                [topic.name for topic in topics.subscribed()],
                on_assign=loop.on_assign,
                on_revoke=loop.on_revoke,
                on_lost=loop.on_lost,
            )
            log.info("started", group=settings.kafka.group_id, partitions=topics.partitions)
            while not (self._stopping or loop.finished):
                loop.step()
            loop.commits.hand_over(assignment.lanes)
        log.info("stopped", cause="the inputs are read" if loop.finished else "asked to")
