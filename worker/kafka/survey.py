"""Keep an eye on the cluster from a thread: where the inputs end, and how far the group is."""

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from worker.config import Settings
from worker.errors import WorkerError
from worker.kafka.clients import REQUEST_TIMEOUT_S, is_forbidden, open_reader
from worker.kafka.offsets import Committed, Place, committed_ends, group_offsets
from worker.kafka.topics import Topics, describe

_EAGER_S: Final = 0.1
_RELAXED_S: Final = 1.0
_TOPICS_S: Final = 2.0
_GONE_AFTER_S: Final = 10.0


@dataclass(frozen=True, slots=True)
class Survey:
    """`ends` has every partition of both inputs. `committed` is empty unless it was asked for."""

    ends: Mapping[Place, int]
    committed: Mapping[Place, Committed]

    def is_read(self, place: Place, end: int) -> bool:
        """Whether the group has committed this far."""
        return place in self.committed and self.committed[place].offset >= end


class Surveyor:
    """Set `eager` while something waits on the surveys. A failed one leaves the last in place."""

    def __init__(
        self, settings: Settings, admin: AdminClient, topics: Topics, follow_group: bool
    ) -> None:
        self.eager = False
        self._admin = admin
        uncommitted = {"isolation.level": "read_uncommitted"}  # so that no transaction holds it up
        self._reader = open_reader(settings, uncommitted) if follow_group else None
        self._topics = topics
        self._partitions = {topic.name: topic.partitions for topic in topics.inputs}
        self._missing_since: float | None = None
        self._problem: BaseException | None = None
        self._closing = threading.Event()
        self._latest = self._first_survey()
        self._thread = threading.Thread(target=self._run, name="surveyor", daemon=True)
        self._thread.start()

    def latest(self) -> Survey:
        """Raises if the topics have changed in a way that the worker cannot follow."""
        if self._problem is not None:
            raise self._problem
        return self._latest

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        if self._reader is not None:
            self._reader.close()

    def _first_survey(self) -> Survey:
        """New topics and a new cluster take a moment to elect their leaders."""
        deadline = time.monotonic() + REQUEST_TIMEOUT_S
        while True:
            try:
                return self._survey()
            except KafkaException as exception:
                if is_forbidden(exception.args[0]) or time.monotonic() > deadline:
                    raise
                time.sleep(_EAGER_S)

    def _run(self) -> None:
        topics_due = time.monotonic() + _TOPICS_S
        while not self._closing.wait(_EAGER_S if self.eager else _RELAXED_S):
            try:
                self._admin.poll(0)
                if time.monotonic() > topics_due:
                    self._look_at_topics()
                    topics_due = time.monotonic() + _TOPICS_S
                self._latest = self._survey()
            except KafkaException:
                continue  # the member's own clients report an outage
            except BaseException as problem:
                self._problem = problem
                return

    def _look_at_topics(self) -> None:
        names = [topic.name for topic in self._topics.all()]
        found = describe(self._admin, names)
        self._topics.check_unchanged(found)
        for name in self._partitions.keys() & found.keys():
            self._partitions[name] = max(self._partitions[name], found[name].partitions)
        missing = [name for name in names if name not in found]
        self._missing_since = (self._missing_since or time.monotonic()) if missing else None
        if self._missing_since and time.monotonic() - self._missing_since > _GONE_AFTER_S:
            raise WorkerError(f"topic {missing[0]} was deleted under the worker")

    def _survey(self) -> Survey:
        places = [Place(name, n) for name, count in self._partitions.items() for n in range(count)]
        committed = {} if self._reader is None else group_offsets(self._reader, places)
        return Survey(committed_ends(self._admin, places), committed)
