"""Find out by which rule a group routes and samples UUIDs. `core/shuffle/routing.py` has them."""

import threading
from contextlib import closing

from worker.core.framing import format_of
from worker.core.shuffle import Routing
from worker.kafka.offsets import TopicPartition
from worker.kafka.restore.client import PatientClient
from worker.kafka.tasks.repartition import read_batch
from worker.kafka.topics import Topics
from worker.state.resume import read_resume_point


class ShuffleRouting:
    """The group's rule for routing UUIDs, found once for all of a member's restores.

    All members must agree, so it goes by partition 0's journal. Offsets can be reset.
    """

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._lock = threading.Lock()
        self._rule: Routing | None = None

    def rule(self, client: PatientClient) -> Routing:
        with self._lock:
            if self._rule is None:
                self._rule = self._read(client)
            return self._rule

    def _read(self, client: PatientClient) -> Routing:
        if head := client.last_head(self._topics.journal.name):
            return read_resume_point(head["inputs"]).routing_rule()
        if self._topics.shuffle is None:
            return Routing.FOLDED
        # Records can be shuffled before the join's first commit.
        shuffle = TopicPartition(self._topics.shuffle.name, 0)
        start, end = client.start(shuffle), client.committed_end(shuffle)
        with closing(client.read(shuffle, start, end)) as messages:
            for _, message in messages:
                if message is not None and read_batch(message, ("", "")) is not None:
                    return Routing(min(format_of(message.value() or b""), Routing.FOLDED))
        return Routing.FOLDED
