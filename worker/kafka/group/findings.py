"""Log the findings of all of a member's tasks together, each at most once an hour."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Final

import structlog

from worker.clock import Clock
from worker.config import Settings
from worker.core.findings.decoding import mostly_dead_letters
from worker.core.findings.finding import Finding
from worker.core.findings.review import recent_backfills, review
from worker.core.findings.times import without_echoes
from worker.core.findings.windows import skewed_partitions
from worker.kafka.buffer import BufferDecoder
from worker.kafka.offsets import TopicPartition
from worker.kafka.tasks.join import JoinTask
from worker.logs import RateLimit

_LOOK_S: Final = 5.0
_TIME_SHARE: Final = 0.002  # so a worker with very many windows looks less often
_REMIND_S: Final = 3600
_LINES_OF_A_KIND: Final = 3  # each is about another model
_ENOUGH_RECORDS: Final = 200  # to judge a stretch of traffic, and then forget it
_ENOUGH_FOR_A_PARTITION: Final = 1000
_PREDICTIONS: Final = ("joined", "pending_predictions", "expired_predictions")

log = structlog.get_logger()


class FindingLog:
    """A periodic review of a member's tasks, which logs what it finds."""

    def __init__(self, settings: Settings, decoders: Sequence[BufferDecoder], clock: Clock) -> None:
        self._settings = settings
        self._decoders = decoders
        self._clock = clock
        self._due_at = clock.now() + _LOOK_S
        self._reminders: dict[tuple[str, str], RateLimit] = {}
        self._ends: dict[int, int] = {}  # of the predictions, when skew was last judged
        self._is_new = True

    def look(
        self, tasks: Sequence[JoinTask], ends: Mapping[TopicPartition, int], last: bool
    ) -> None:
        """Called after the tasks have published. It does nothing until a look is due."""
        began_at = self._clock.now()
        if began_at < self._due_at and not last:
            return
        processors = [task.processor for task in tasks]
        found = [*self._on_decoding(), self._on_skew(tasks, ends)]
        pools = [task.pool_runner.stage.pool for task in tasks if task.pool_runner]
        pooled = [update for pool in pools if pool for update in pool.latest_updates()]
        found += review(self._settings, processors, ongoing=True, pooled=pooled)
        logged = self._log(without_echoes(found))
        has_judged_backfills = recent_backfills(processors)[1] >= _ENOUGH_RECORDS
        for processor in processors:
            if has_judged_backfills:
                processor.statistics.restart_recent()
            if "retired_window" in logged:
                processor.statistics.retired.clear()
        self._due_at = began_at + max(_LOOK_S, (self._clock.now() - began_at) / _TIME_SHARE)

    def _log(self, findings: list[Finding]) -> set[str]:
        """Returns the kinds that were logged."""
        lines: Counter[tuple[str, str]] = Counter()
        for finding in findings:
            key = finding.kind, finding.setting
            reminder = self._reminders.setdefault(key, RateLimit(_REMIND_S, self._clock))
            if 0 < lines[key] < _LINES_OF_A_KIND or (not lines[key] and reminder.allows()):
                lines[key] += 1
                log.warning(finding.text, **finding.log_fields())
        return {kind for kind, _ in lines}

    def _on_decoding(self) -> Iterator[Finding | None]:
        for decoder in self._decoders:
            yield mostly_dead_letters(decoder.dead_letters)
            if decoder.dead_letters.records >= _ENOUGH_RECORDS:
                decoder.dead_letters.clear()
            yield from decoder.findings()

    def _on_skew(
        self, tasks: Sequence[JoinTask], ends: Mapping[TopicPartition, int]
    ) -> Finding | None:
        """By what has been written of late, to any member's partitions. Partition 0's judges it.

        Until that is enough, by what its own partitions have taken, once they have caught up.
        """
        topic = self._settings.predictions.topics[0]  # with several, the shuffle evens them out
        if not any(task.processor.partition == 0 for task in tasks):
            return None
        now = {tp.partition: end for tp, end in ends.items() if tp.topic == topic}
        self._ends = self._ends or now
        written = {number: max(0, now[number] - end) for number, end in self._ends.items()}
        if sum(written.values()) >= _ENOUGH_FOR_A_PARTITION * len(written):
            self._ends, self._is_new = now, False
            return skewed_partitions(self._settings, written)
        if not self._is_new:
            return None
        taken = {}
        for task in tasks:
            partition, counts = task.processor.partition, task.processor.counts()
            offset = task.input_offsets().get(TopicPartition(topic, partition), 0)
            if offset >= self._ends.get(partition, 0):
                taken[partition] = sum(counts[name] for name in _PREDICTIONS)
        return skewed_partitions(self._settings, taken)
