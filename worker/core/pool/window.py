"""A pooled window: one model's or segment's pairs over all partitions, from their summaries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from auc_engine import Summary
from worker.config import Settings
from worker.core.pool.alerts import Span
from worker.core.pool.auc_rules import AucRules
from worker.core.pool.pace import Look, summary_gap, window_length
from worker.core.pool.records import COVERAGE, SummaryRecord
from worker.core.windows.update import (
    CONFIDENCE,
    SCHEMA,
    Update,
    WindowName,
    iso_time,
    scored_fields,
    segment_of,
)


class PartitionWindow(NamedTuple):
    """One partition's window, as last summarised. `summary` is None if it could not be read."""

    time_ms: int
    pairs_seen: int
    summary: Summary | None
    scored: Span = (None, None)


def scored_span(parts: Iterable[PartitionWindow]) -> Span:
    """That of all their pairs. An end is unknown if it is so for any part that has pairs."""
    spans = [
        own.scored
        for own in parts
        if own.summary is not None and own.summary.positives + own.summary.negatives
    ]
    firsts, lasts = ([ms for span in spans if (ms := span[end]) is not None] for end in (0, 1))
    return (
        min(firsts, default=None) if len(firsts) == len(spans) else None,
        max(lasts, default=None) if len(lasts) == len(spans) else None,
    )


@dataclass(slots=True)
class Progress:
    """All that is stored of a pooled window, besides its partitions' summaries."""

    sequence: int = 0
    pairs_seen: int = 0  # including those of partitions' windows that have retired
    published_at: int = 0
    unpublished: bool = False
    looked_at: int = 0
    held: int = 0  # at that look
    rules: AucRules = field(default_factory=AucRules)


@dataclass(slots=True)
class PooledWindow:
    name: WindowName
    progress: Progress = field(default_factory=Progress)
    by_partition: dict[int, PartitionWindow] = field(default_factory=dict)

    def replace(self, record: SummaryRecord, summary: Summary | None) -> None:
        old = self.by_partition.get(record.partition)
        self.progress.pairs_seen += max(0, record.pairs_seen - (old.pairs_seen if old else 0))
        self.progress.unpublished = True
        self.by_partition[record.partition] = PartitionWindow(
            record.time_ms, record.pairs_seen, summary, (record.scored_from_ms, record.scored_to_ms)
        )

    def readable(self) -> list[int]:
        """The partitions that a merge covers, in order."""
        return sorted(
            number for number, own in self.by_partition.items() if own.summary is not None
        )

    def summarised_ms(self) -> int:
        return max(own.time_ms for own in self.by_partition.values())

    def merge(self) -> Summary:
        """In the partitions' order, so that a restart does not change even the rounding."""
        summaries = [own.summary for _, own in sorted(self.by_partition.items())]
        return Summary.merge([summary for summary in summaries if summary is not None])

    def is_look_due(self, settings: Settings, watched: bool) -> bool:
        """A merge is dear, so it waits until every partition could have shared again."""
        gap = self._gap(settings)
        if not watched:
            gap = max(gap, len(self.by_partition) * settings.output.every)
        return self.progress.pairs_seen - self.progress.looked_at >= gap

    def look(self, settings: Settings) -> Look:
        summary, progress = self.merge(), self.progress
        progress.looked_at = progress.pairs_seen
        progress.held = summary.positives + summary.negatives
        length = window_length(progress.held, settings)
        return Look(summary, progress.pairs_seen, progress.held, length, self._gap(settings))

    def describe(
        self,
        summary: Summary,
        now_ms: int,
        counts: Mapping[str, int],
        coverage: Mapping[str, int],
        partitions: int,
    ) -> Update:
        bounds, interval = summary.bounds, summary.confidence_interval(CONFIDENCE)
        return {
            "schema": SCHEMA,
            "scope": "pooled",
            "partition": None,
            "model": self.name.model,
            "segment": segment_of(self.name),
            "sequence": self.progress.sequence,
            "pairs_seen": self.progress.pairs_seen,
            "time": iso_time(now_ms),
            **scored_fields(*scored_span(self.by_partition.values())),
            "auc": summary.auc,
            "bounds": None if bounds is None else list(bounds),
            "confidence_interval": None if interval is None else list(interval),
            "epsilon": None,  # summaries are made from the pairs, whichever the estimator
            "positives": summary.positives,
            "negatives": summary.negatives,
            "join": dict(counts),
            "coverage": dict.fromkeys(COVERAGE, 0) | dict(coverage),
            "partition_count": partitions,
            "partitions": [
                {"partition": number, "time": iso_time(own.time_ms), "pairs_seen": own.pairs_seen}
                for number, own in sorted(self.by_partition.items())
                if own.summary is not None
            ],
        }

    def _gap(self, settings: Settings) -> int:
        return len(self.by_partition) * summary_gap(
            self.progress.held // len(self.by_partition), settings
        )
