"""The undecided predictions of a replay: those whose deadline is after the end of its labels.

With `join.on_timeout = "negative"` they would enter as negatives, though their labels may be yet
to come. So all of them are left out. To keep those that do have a label would end the replay on a
window of positives from one time and negatives from another.
"""

import sys
from collections.abc import Iterator, Sequence
from typing import Final

from worker.config import Settings
from worker.config.duration import format_duration
from worker.core.record import LABEL, PREDICTION
from worker.core.windows.update import iso_time
from worker.replay.records.readers import Reader

NONE_UNDECIDED: Final = sys.maxsize


def decided_until_ms(settings: Settings, readers: Sequence[Reader]) -> int:
    """The time of the last prediction that may settle.

    Until the labels have been read to their end, the join expires no later one anyway.
    """
    is_timed = settings.predictions.time or settings.labels.time
    if settings.join.on_timeout != "negative" or not is_timed or not readers[-1].is_at_end:
        return NONE_UNDECIDED
    return _labels_end_ms(settings, readers) - settings.join.max_delay


def on_undecided(settings: Settings, readers: Sequence[Reader], count: int) -> Iterator[str]:
    """A note, if there were any."""
    if not count:
        return
    note = f"Predictions left out, as their labels may be yet to come: {count:,}."
    if not readers[-1].counts.usable[LABEL]:
        yield note
        return
    max_delay_ms = settings.join.max_delay
    ending, remedy = "the rows end", ""
    if _labels_have_times(settings, readers):
        needed_ms = readers[0].counts.newest_ms[PREDICTION] + max_delay_ms
        ending, remedy = "the labels end", f"give labels that go on to {iso_time(needed_ms)}, or "
    yield (
        f"{note} They are all those scored after {iso_time(decided_until_ms(settings, readers))}, "
        f"which is join.max_delay ({format_duration(max_delay_ms)}) before {ending}. To judge "
        f"more of them, {remedy}lower join.max_delay if no label takes that long."
    )


def _labels_end_ms(settings: Settings, readers: Sequence[Reader]) -> int:
    """A file does not say when it was written, only that it was no sooner than its last time."""
    side = LABEL if _labels_have_times(settings, readers) else PREDICTION
    return int(readers[-1].counts.newest_ms[side])


def _labels_have_times(settings: Settings, readers: Sequence[Reader]) -> bool:
    paths = {settings.predictions.time, settings.labels.time} - {None}
    return len(readers) > 1 or len(paths) > 1
