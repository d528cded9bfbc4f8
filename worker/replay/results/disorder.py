"""Point out where the order of the rows may have changed a replay's result."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Final

from worker.config import Settings
from worker.config.duration import format_duration
from worker.replay.records.order import Order, OrderedRows

_MOST_JITTER_MS: Final = 60_000  # a longer `join.grace` joins late rows, but leaves them misplaced


def on_order(
    settings: Settings, inputs: Sequence[OrderedRows], counts: Mapping[str, int]
) -> Iterator[str]:
    for rows in inputs:
        times = rows.times
        span_ms = max(0, times.newest_ms - times.oldest_ms)
        jitter_ms = min(settings.join.grace, _MOST_JITTER_MS, span_ms // 2)
        if rows.order is Order.AS_THEY_COME and times.disorder_ms > jitter_ms:
            yield (
                f"{rows.reader.name} is out of time order by up to "
                f"{format_duration(times.disorder_ms)}. Its rows were taken as they came, so the "
                "windows may not hold the latest pairs. Sort it oldest first, or use --sort."
            )
    labels = inputs[-1]
    were_moved = labels.order is Order.SORTED and labels.times.disorder_ms
    if were_moved and counts["corrections"] + counts["late_corrections"]:
        yield (
            f"{labels.reader.name} was sorted by time, and some of its labels correct others. Of "
            f"two with equal times, the one nearer the {'top' if labels.is_newest_first else 'end'}"
            " counts as the later."
        )
