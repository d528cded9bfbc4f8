"""What a join task tells its operators: figures for the metrics endpoint, and warnings."""

from collections.abc import Mapping
from typing import Final

import structlog

from worker.clock import Clock
from worker.core.processor import Processor
from worker.core.status import PartitionStatus
from worker.kafka.offsets import TopicPartition
from worker.kafka.topics import Topics
from worker.logs import RateLimit

_REMIND_S: Final = 600

log = structlog.get_logger()


class StatusReporter:
    """The source of one join task's metrics, and of its warning about pairs left out."""

    def __init__(self, topics: Topics, processor: Processor, clock: Clock) -> None:
        self._topics = topics
        self._processor = processor
        self._left_out = processor.open_windows.left_out
        self._reminders = RateLimit(_REMIND_S, clock)

    def status(
        self, offsets: Mapping[TopicPartition, int], ends: Mapping[TopicPartition, int]
    ) -> PartitionStatus:
        lag = dict.fromkeys((topic.name for topic in self._topics.inputs), 0)
        for tp, offset in offsets.items():
            if tp.topic in lag:  # or this worker's config does not list it
                lag[tp.topic] += max(0, ends.get(tp, 0) - offset)
        processor = self._processor
        return PartitionStatus(
            join=processor.counts(),
            stream_time_ms=processor.stream_time_ms(),
            lag=lag,
            left_out_pairs=processor.open_windows.left_out,
            label_delays=processor.join.label_delays,
            label_delay_sum_ms=int(processor.join.label_delay_sum_ms),
            updates=processor.latest_updates(),
            coverage=processor.coverage(),
        )

    def warn_if_left_out(self) -> None:
        windows = self._processor.open_windows
        latest = windows.last_left_out
        if latest and windows.left_out > self._left_out and self._reminders.allows():
            log.warning(
                "pairs left out of windows",
                partition=self._processor.partition,
                pairs=windows.left_out - self._left_out,
                latest_model=latest.model,
                latest_segment=latest.segment,
                remedy="raise window.max_windows, or use segments with fewer values",
            )
            self._left_out = windows.left_out
