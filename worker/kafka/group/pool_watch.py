"""Say when a member's shards of the pool are behind: in the log, and for the metrics."""

from typing import Final

import structlog

from worker.core.pool.delay import RESTORING, Delay
from worker.kafka.group.assignment import Assignment
from worker.logs import RateLimit

_PATIENCE_S: Final = 10.0
_REMIND_S: Final = 60.0

log = structlog.get_logger()


class PoolWatch:
    """The member's watch over the delays of all its shards."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment, self._clock = assignment, assignment.clock
        self._delays: dict[int, Delay] = {}  # by host, so that they outlast a restore
        self._reminders: RateLimit | None = None  # while it is behind

    def look(self) -> dict[int, float]:
        """By partition, the seconds by which it keeps them behind. Empty if it has no shard."""
        assignment, now, before = self._assignment, self._clock.now(), self._delays
        self._delays = {}
        for host in assignment.restoring_shards():
            self._delays[host] = Delay(
                before[host].since if host in before else now, [host], RESTORING
            )
        for runner in assignment.pool_runners():
            delay = runner.stage.gauge.delay(now)
            if delay.since == runner.stage.gauge.started_at and runner.host in before:
                delay = delay._replace(since=before[runner.host].since)
            self._delays[runner.host] = delay
        delays = sorted(self._delays.values(), key=lambda it: -it.since)
        if not delays:
            return {}
        self._log(delays[-1], now - delays[-1].since)
        none = dict.fromkeys(range(assignment.topics.partitions), 0.0)
        return none | {n: max(0, now - it.since) for it in delays for n in it.partitions}

    def _log(self, worst: Delay, seconds: float) -> None:
        if seconds > _PATIENCE_S:
            self._reminders = self._reminders or RateLimit(_REMIND_S, self._clock)
            if self._reminders.allows():
                log.warning(
                    "the pool is behind its partitions",
                    partitions=sorted(worst.partitions),
                    seconds=round(seconds),
                    **worst.cause._asdict(),
                )
        elif self._reminders and seconds < _PATIENCE_S / 2:
            self._reminders = None
            log.info("the pool has caught up")
