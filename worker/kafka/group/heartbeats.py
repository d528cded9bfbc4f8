"""Notice an assignment that never arrived, under the consumer protocol.

The coordinator tells a member of a change once, in the answer to a heartbeat. If that times out,
librdkafka repeats the heartbeat without asking for the whole assignment. The member then stays in
the group. The partitions that it should take have no reader, and it keeps those that it should give
up for minutes, while another member idles.
"""

from collections.abc import Callable, Collection
from math import inf
from typing import Final

from worker.clock import Clock
from worker.kafka.failures import Rejoin
from worker.kafka.group.target import Target
from worker.kafka.monitor import OffsetSnapshot
from worker.kafka.offsets import TopicPartition

_PATIENCE_S: Final = 15.0


class HeartbeatWatch:
    """A watch for partitions that are in the wrong hands after a heartbeat has timed out.

    Joining again moves partitions, so a timeout is not enough: some records must lie unread, or
    the member must keep what is meant for another. An assignment that comes after the timeout ends
    no doubt, as it may be from an earlier answer.
    """

    def __init__(self, clock: Clock, ask: Callable[[], Target]) -> None:
        self._clock, self._ask = clock, ask
        self._ask_at = inf
        self._target: Target | None = None
        self._surplus: set[TopicPartition] = set()  # by the last answer
        self._in_doubt = False
        self._unread: dict[TopicPartition, tuple[int, float]] = {}  # at which offset, since when

    def timed_out(self) -> None:
        self._in_doubt, self._unread = True, {}
        self._ask_at, self._target = self._clock.now() + _PATIENCE_S, None

    def check(self, snapshot: OffsetSnapshot, held: Collection[TopicPartition]) -> None:
        """Raises `Rejoin`. A new member is told its whole assignment."""
        if not self._in_doubt:
            return
        self._check_surplus(held)
        now, before, self._unread = self._clock.now(), self._unread, {}
        for tp, end in {**snapshot.ends, **snapshot.shuffle_ends}.items():
            offset = snapshot.committed[tp].offset if tp in snapshot.committed else 0
            if offset < end and tp not in held:
                was_at, since = before.get(tp, (offset, now))
                self._unread[tp] = offset, since if was_at == offset else now
                if now - self._unread[tp][1] > _PATIENCE_S:
                    raise Rejoin(f"nobody reads {tp} since a heartbeat timed out")

    def _check_surplus(self, held: Collection[TopicPartition]) -> None:
        """It takes two answers, as the first may come in the midst of a sound rebalance."""
        if self._clock.now() >= self._ask_at:
            self._ask_at, self._target = self._clock.now() + _PATIENCE_S, self._ask()
        if self._target and self._target.done() and not self._target.exception():
            before, self._surplus = self._surplus, set(held) - self._target.result()
            self._ask_at, self._target = self._ask_at if self._surplus else inf, None
            if kept := before & self._surplus:
                raise Rejoin(f"{min(kept)} was not handed over since a heartbeat timed out")
