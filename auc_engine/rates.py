"""How good the decisions at one threshold are."""

from typing import NamedTuple


class Rates(NamedTuple):
    """Each is a share of weight, and is None if there is no weight to take a share of."""

    precision: float | None  # of the pairs at or above the threshold, the positives
    recall: float | None  # of the positives, those at or above it
    false_positive_rate: float | None  # of the negatives, those at or above it

    @classmethod
    def of(cls, hits: float, false_alarms: float, misses: float, rejections: float) -> "Rates":
        return cls(
            _share(hits, false_alarms), _share(hits, misses), _share(false_alarms, rejections)
        )


def _share(part: float, rest: float) -> float | None:
    return part / (part + rest) if part + rest else None
