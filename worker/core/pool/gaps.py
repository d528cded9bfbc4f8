"""What a shard's windows lack, in the words of the log."""

from collections.abc import Callable, Iterator
from typing import Any, Final

from worker.core.pool.shard.shard import Shard

_LEFT_OUT: Final = {
    "forecast": "models left without a forecast",
    "scores": "models or segments whose scores are not watched",
}
_SKEWED: Final = "the pooled windows count some partitions' new pairs as old"


def gaps_of(shard: Shard, is_due: Callable[[str], bool]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each new gap's line and fields. Those that last are given only when their line `is_due`."""
    fields: dict[str, Any]
    name = shard.last_left_out
    if name and shard.left_out and is_due(line := _LEFT_OUT[name.kind]):
        left_out, shard.left_out = shard.left_out, 0
        remedy = "raise window.max_windows, or see that predictions.model names the model"
        fields = {"predictions": left_out, "latest_model": name.model, "remedy": remedy}
        yield line, fields | ({"latest_segment": name.segment} if name.segment else {})
    skewed, shard.skewed = shard.skewed, {}
    if skewed and is_due(_SKEWED):
        fields = {
            "partitions": sorted(skewed),
            "seconds": max(skewed.values()) // 1000,
            "cause": "their records' times are that far behind another partition's, and "
            "window.pooled_size, duration and half_life go by time",
            "remedy": "mend the producers' clocks, or set window.size alone",
        }
        yield _SKEWED, fields
    missed, shard.missed = shard.missed, []
    if missed:
        fields = {
            "pairs": sum(count for *_, count in missed),
            "partitions": sorted({partition for _, partition, _ in missed}),
            "first_model": missed[0][0].model,
            "cause": f"records of {shard.settings.kafka.group_id}-summaries were lost before they "
            "were read",
            "remedy": "none is needed: those windows are short of pairs until they fill again",
        }
        yield "pairs never reached the pooled windows", fields
