"""The public summary, and its bytes: a tag, a version, each window's part, and a CRC-32."""

from collections.abc import Iterable
from math import isnan
from typing import Any, Final
from zlib import crc32

from auc_engine.interval import normal_interval
from auc_engine.pooling.part import Part, read_part
from auc_engine.pooling.union import Estimate, estimate

_TAG: Final = b"AUCS"
_VERSION: Final = 1


class Summary:
    """What is known of the union of some windows. It comes from `SlidingAUC.summary`.

    Merging loses nothing, so merges can be merged in any order. One window's summary is exact.
    """

    __slots__ = ("_estimate", "_parts")

    def __init__(self, parts: Iterable[Part] = ()) -> None:
        self._parts = list(parts)
        self._estimate: Estimate | None = None

    @classmethod
    def merge(cls, summaries: Iterable["Summary"]) -> "Summary":
        """Windows with a half-life are decayed to one time, so they must share a clock."""
        parts = []
        for summary in summaries:
            if not isinstance(summary, Summary):
                raise TypeError(f"can merge only summaries, not {type(summary).__name__}")
            parts += summary._parts
        return cls(parts)

    @property
    def positives(self) -> int:
        return sum(part.positives for part in self._parts)

    @property
    def negatives(self) -> int:
        return sum(part.negatives for part in self._parts)

    @property
    def effective_positives(self) -> float:
        """How many positives of equal weight would tell as much: Kish's (Σw)² / Σw²."""
        return self._estimated().effective_positives

    @property
    def effective_negatives(self) -> float:
        return self._estimated().effective_negatives

    @property
    def auc(self) -> float | None:
        """The middle of `bounds`. None until both classes have weight."""
        auc = self._estimated().auc
        return None if isnan(auc) else auc

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The exact AUC of the union is certain to lie within these."""
        low, auc, high = self._estimated()[:3]
        return None if isnan(auc) else (low, high)

    @property
    def variance(self) -> float | None:
        """DeLong's variance, from the groups. None until each class has two effective pairs."""
        variance = self._estimated().variance
        return None if isnan(variance) else variance

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float] | None:
        """DeLong's interval around `bounds`. None if the variance is None or 0."""
        return normal_interval(self.bounds, self.variance, level)

    def to_bytes(self) -> bytes:
        data = b"".join([_TAG, bytes([_VERSION]), *[part.to_bytes() for part in self._parts]])
        return data + crc32(data).to_bytes(4, "little")

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> "Summary":
        """Raises ValueError if the bytes are damaged, or from a newer version."""
        whole = bytes(memoryview(data))
        content, checksum = whole[:-4], whole[-4:]
        start = len(_TAG) + 1
        if len(content) < start or not content.startswith(_TAG):
            raise ValueError("these bytes are not a summary")
        if content[start - 1] != _VERSION:
            raise ValueError(f"cannot read a summary in format {content[start - 1]}")
        if crc32(content) != int.from_bytes(checksum, "little"):
            raise ValueError("the summary is damaged: its checksum is wrong")
        parts = []
        while start < len(content):
            part, start = read_part(content, start)
            parts.append(part)
        return cls(parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Summary.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Summary of {self.positives + self.negatives} pairs, bounds={self.bounds}>"

    def _estimated(self) -> Estimate:
        if self._estimate is None:
            self._estimate = estimate(self._parts)
        return self._estimate
