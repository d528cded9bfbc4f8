"""Find out whether a group's shuffle routes a UUID by its folded spelling, or as it is written.

A group that began in format 1 has entries wherever their spelling sent them. It keeps that rule
for good: there is no moment at which it could switch and leave no waiting record behind.
"""

import threading
from contextlib import closing
from typing import Final

from worker.core.framing import format_of
from worker.kafka.offsets import TopicPartition
from worker.kafka.restore.client import PatientClient
from worker.kafka.tasks.repartition import read_batch
from worker.kafka.topics import Topics
from worker.state.resume import read_resume_point

_AS_WRITTEN_FORMAT: Final = 1


class ShuffleRouting:
    """The group's rule for routing UUIDs, found once for all of a member's restores.

    All members must agree, so it goes by partition 0's journal. Offsets can be reset.
    """

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._lock = threading.Lock()
        self._folds_case: bool | None = None

    def folds_case(self, client: PatientClient) -> bool:
        with self._lock:
            if self._folds_case is None:
                self._folds_case = self._read(client)
            return self._folds_case

    def _read(self, client: PatientClient) -> bool:
        if self._topics.shuffle is None:
            return True
        if head := client.last_head(self._topics.journal.name):
            return read_resume_point(head["inputs"]).folds_case
        # Records can be shuffled before the join's first commit.
        shuffle = TopicPartition(self._topics.shuffle.name, 0)
        start, end = client.start(shuffle), client.committed_end(shuffle)
        with closing(client.read(shuffle, start, end)) as messages:
            for _, message in messages:
                if message is not None and read_batch(message) is not None:
                    return format_of(message.value() or b"") != _AS_WRITTEN_FORMAT
        return True
