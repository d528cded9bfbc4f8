"""Say when a member's shards of the pool are behind: in the log, and for the metrics."""

import time
from typing import Final

import structlog

from worker.kafka.group.assignment import Assignment
from worker.kafka.tasks.pool_delay import RESTORING, Delay
from worker.logs import RateLimit

_PATIENCE_S: Final = 10.0
_REMIND_S: Final = 60.0

log = structlog.get_logger()


class PoolWatch:
    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self._restoring_since: dict[int, float] = {}
        self._reminders: RateLimit | None = None  # while it is behind

    def look(self) -> dict[int, float]:
        """By partition, the seconds by which it keeps them behind. Empty if it has no shard."""
        assignment, now = self._assignment, time.monotonic()
        since = {n: self._restoring_since.get(n, now) for n in assignment.restoring_shards()}
        self._restoring_since = since
        delays = [runner.gauge.delay() for runner in assignment.pool_runners()]
        delays += [Delay(now - at, [partition], RESTORING) for partition, at in since.items()]
        if not delays:
            return {}
        delays.sort(key=lambda it: it.seconds)
        self._log(delays[-1])
        none = dict.fromkeys(range(assignment.partitions), 0.0)
        return none | {partition: it.seconds for it in delays for partition in it.partitions}

    def _log(self, worst: Delay) -> None:
        if worst.seconds > _PATIENCE_S:
            self._reminders = self._reminders or RateLimit(_REMIND_S)
            if self._reminders.allows():
                log.warning(
                    "the pool is behind its partitions",
                    partitions=sorted(worst.partitions),
                    seconds=round(worst.seconds),
                    **worst.cause._asdict(),
                )
        elif self._reminders and worst.seconds < _PATIENCE_S / 2:
            self._reminders = None
            log.info("the pool has caught up")
