"""Choose which offsets of a topic to read, when there are more than the budget allows.

A label's prediction may lie weeks back, so predictions are also read in short ranges through
their history. Each of those stands for `weight` times as many records.

    labels        ..........................................########
    predictions   ..#.....#...#......#..#......#....#...#.......####
"""

import random
from collections.abc import Mapping
from typing import Final

from worker.kafka.commands.check import OffsetRange

_ROUNDS: Final = 32
_SHORTEST_RANGE: Final = 20


def plan_rounds(
    held: Mapping[int, range], budget: int, *, history: bool
) -> list[list[OffsetRange]]:
    """Ranges to read, with at most one for each partition in a round, the newest first."""
    rounds: list[list[OffsetRange]] = [[] for _ in range(1 + _ROUNDS)]
    # From the smallest partition up, so that what one leaves of its share goes to the others.
    for index, (partition, offsets) in enumerate(sorted(held.items(), key=lambda p: len(p[1]))):
        share = min(len(offsets), max(1, budget // (len(held) - index)))
        budget -= share
        spread = share // 2 if history and share < len(offsets) else 0
        split = len(offsets) - (share - spread)
        if share:
            rounds[0].append(OffsetRange(partition, offsets[split:]))
        for number, offset_range in enumerate(_spread(partition, offsets[:split], spread), 1):
            rounds[number].append(offset_range)
    return [ranges for ranges in rounds if ranges]


def _spread(partition: int, offsets: range, budget: int) -> list[OffsetRange]:
    """One range from each equal part, at random so as not to fall in step with the traffic."""
    if not budget:
        return []
    count = max(1, min(_ROUNDS, budget // _SHORTEST_RANGE))
    length = budget // count
    rng = random.Random(partition)
    ranges = []
    for number in reversed(range(count)):
        part = offsets[len(offsets) * number // count : len(offsets) * (number + 1) // count]
        start = rng.randrange(len(part) - length + 1)
        ranges.append(OffsetRange(partition, part[start : start + length], len(part) / length))
    return ranges
