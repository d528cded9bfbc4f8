"""For `gate`: whether the group has read its inputs. It joins no group and writes nothing."""

from worker.config import Settings
from worker.kafka.clients import connect, open_reader
from worker.kafka.failures import explained
from worker.kafka.offsets import TopicPartition, committed_ends, group_offsets, start_offsets
from worker.kafka.topics import describe, partitions_of


class Backlog:
    """The records that the inputs had when it was first asked."""

    def __init__(self, settings: Settings) -> None:
        self._admin, self._reader = connect(settings), open_reader(settings)
        self._ends: dict[TopicPartition, int] = {}
        self._stages = [settings.input_topics]
        if settings.join.repartition:  # whose ends hold those records once the inputs are read
            self._stages.append([settings.kafka.internal_topic("shuffle")])

    def unread(self) -> int:
        """How many of them the group has yet to commit, about."""
        with explained("read the group's offsets"):
            while not (unread := self._unread_of_stage()) and self._stages:
                tps = partitions_of(describe(self._admin, self._stages[0]).values())
                self._ends = committed_ends(self._admin, tps) if tps else {}
                del self._stages[0]
        return unread

    def close(self) -> None:
        self._reader.close()

    def _unread_of_stage(self) -> int:
        if not self._ends:
            return 0
        done = start_offsets(self._admin, self._ends)
        for tp, committed in group_offsets(self._reader, self._ends).items():
            done[tp] = max(done[tp], committed.offset)
        return sum(max(0, end - done[tp]) for tp, end in self._ends.items())
