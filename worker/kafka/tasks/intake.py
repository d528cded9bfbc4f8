"""What a join task does to records on their way in: leave out a deleted stretch, and count."""

import structlog

from worker.core.beginning import Beginning
from worker.core.intake import count_dead_letters, trim
from worker.core.record import Record
from worker.core.windows.update import iso_time
from worker.state.partition import PartitionState

log = structlog.get_logger()


class Intake:
    """The way into one partition's join. `beginning` is None once the journal has it."""

    def __init__(self, state: PartitionState, beginning: Beginning | None) -> None:
        self._processor = processor = state.processor
        processor.decoded = list(state.resume_from.decoded)
        processor.beginning = beginning = beginning or state.resume_from.beginning
        self._first_ms = beginning.first_prediction_ms, beginning.first_label_ms
        self._has_warned = self._is_past = self._has_passed()

    def count(self, taken: list[list[Record]]) -> None:
        """Call it once with each record that the join has taken, in a list for each side."""
        for side, records in enumerate(taken):
            dead, read = count_dead_letters(records)
            dead_before, read_before = self._processor.decoded[side]
            self._processor.decoded[side] = dead_before + dead, read_before + read

    def join(self, records: list[Record], room: int) -> int:
        """As `Processor.take`."""
        trimmed = trim(records, *self._first_ms) if max(self._first_ms) > 0 else 0
        taken = self._processor.take(records, room)
        if trimmed and not self._has_warned:
            self._has_warned = True
            predictions, labels = (iso_time(ms) if ms > 0 else None for ms in self._first_ms)
            log.warning(
                "leaving out records whose other halves were deleted, or are before kafka.start",
                partition=self._processor.partition,
                predictions_before=predictions,
                labels_before=labels,
                remedy="give both topics the same retention.ms, for a new group to use all of both",
            )
        if not self._is_past and self._has_passed():
            self._is_past = True
            if count := self._processor.coverage()["trimmed"]:
                partition = self._processor.partition
                log.info("past the stretch that is left out", partition=partition, trimmed=count)
        return taken

    def _has_passed(self) -> bool:
        time_ms = self._processor.stream_time_ms()
        return time_ms is not None and time_ms >= max(self._first_ms)
