"""The types of what the pool reads back, from the summaries topic or from its state.

A checksum shows only that bytes are as they were written. These refuse what no worker writes, and
what would otherwise stop the pool later, at every restart.
"""

from collections.abc import Mapping
from typing import Annotated, Final

from pydantic import AfterValidator, Field, Strict

from worker.core.decode.times import MAX_TIME_MS
from worker.core.record import NO_TIME

_COUNTERS_JUDGED: Final = frozenset(
    ["joined", "pending_predictions", "pending_labels", "expired_predictions", "expired_labels"]
)


def require(sound: object, what: str) -> None:
    if not sound:
        raise ValueError(f"{what} is malformed")


def check_counters(counters: Mapping[str, int]) -> Mapping[str, int]:
    require(counters.keys() >= _COUNTERS_JUDGED, "the list of counters")
    return counters


def _check_stream_time(time_ms: int) -> int:
    require(time_ms == NO_TIME or 0 <= time_ms <= MAX_TIME_MS, "a time")
    return time_ms


Whole = Annotated[int, Strict(), Field(gt=-(2**63), lt=2**63)]
Count = Annotated[int, Strict(), Field(ge=0, lt=2**60)]
Sent = Annotated[int, Strict(), Field(ge=0, lt=2**50)]  # so that the pool's sums stay counts
Counters = Annotated[
    Mapping[str, Annotated[Sent, Field(ge=-(2**50))]], AfterValidator(check_counters)
]
Time = Annotated[int, Strict(), Field(ge=0, le=MAX_TIME_MS)]
StreamTime = Annotated[int, Strict(), AfterValidator(_check_stream_time)]
Share = Annotated[float, Strict(), Field(ge=0, le=1)]
