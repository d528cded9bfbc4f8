"""A comparison's warnings: the ways in which its figures may mislead, each with its remedy."""

from collections.abc import Iterator
from typing import Final

from worker.core.findings.words import count, percent
from worker.core.pool.comparison.evidence import LEAST_INFORMATION, Evidence
from worker.core.pool.reading import Interval

_LEAST_CONCURRENT: Final = 0.25
_MOST_ONE_SIDED: Final = 30_000  # events: about a block
_MOST_LATE: Final = 0.02  # of the information, which is about the events of the rarer class
_SETTLE: Final = "set join.settle and a new kafka.group_id"


def caveats_of(evidence: Evidence, interval: Interval, late_corrections: int) -> Iterator[str]:
    information, seen = float(evidence["information"]), evidence["seen"].min()
    if seen and (share := evidence["concurrent"].min() / seen) < _LEAST_CONCURRENT:
        yield (
            f"The two models seldom scored at the same times, so it can use {percent(share)} of "
            "the events. Have them serve together, by clocks that agree. In shadow, give both "
            "predictions of an event the same ID."
        )
    one_sided = round(float(evidence["one_sided"]))
    if one_sided > max(_MOST_ONE_SIDED, evidence["events"] / 2):
        yield (
            f"It leaves out {one_sided:,} events, whose blocks lack a class. If one class's labels "
            f"come apart from the other's, {_SETTLE}."
        )
    if late_corrections > _MOST_LATE * information:
        yield (
            f"It lacks {count(late_corrections, 'correction')} of labels that came too long after "
            f"their events. To wait for those, {_SETTLE}."
        )
    if information > 4 * LEAST_INFORMATION and (users := evidence.users()) < LEAST_INFORMATION:
        yield (
            f"An interval takes {LEAST_INFORMATION} users of each class and model, and it has "
            f"about {users:.0f}. Send it more users, or have predictions.user name a session."
        )
    if interval:
        plain = float(evidence["plain"]) / information
        if not interval[0] <= plain <= interval[1]:
            yield (
                f"Each user's weight is limited. With every event in full the difference is "
                f"{plain:+.4f}, so the busiest users fare otherwise. Look at them before you act."
            )
