"""Notice an assignment that never arrived, under the consumer protocol.

The coordinator tells a member of a change once, in the answer to a heartbeat. If that times out,
librdkafka repeats the heartbeat without asking for the whole assignment. The member then stays in
the group, and the partitions that it should take or give up have no reader.
"""

from collections.abc import Collection
from typing import Final

from worker.clock import Clock
from worker.kafka.failures import Rejoin
from worker.kafka.monitor import OffsetSnapshot
from worker.kafka.offsets import TopicPartition

_PATIENCE_S: Final = 15.0


class HeartbeatWatch:
    """A watch for partitions that nobody reads after a heartbeat has timed out.

    Joining again moves partitions, so a timeout is not enough: some records must lie unread. An
    assignment that comes after the timeout ends no doubt, as it may be from an earlier answer.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._in_doubt = False
        self._unread: dict[TopicPartition, tuple[int, float]] = {}  # at which offset, since when

    def timed_out(self) -> None:
        self._in_doubt, self._unread = True, {}

    def check(self, snapshot: OffsetSnapshot, held: Collection[TopicPartition]) -> None:
        """Raises `Rejoin`. A new member is told its whole assignment."""
        if not self._in_doubt:
            return
        now, before, self._unread = self._clock.now(), self._unread, {}
        for tp, end in {**snapshot.ends, **snapshot.shuffle_ends}.items():
            offset = snapshot.committed[tp].offset if tp in snapshot.committed else 0
            if offset < end and tp not in held:
                was_at, since = before.get(tp, (offset, now))
                self._unread[tp] = offset, since if was_at == offset else now
                if now - self._unread[tp][1] > _PATIENCE_S:
                    raise Rejoin(f"nobody reads {tp} since a heartbeat timed out")
