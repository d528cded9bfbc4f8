"""Choose which offsets of a topic to read, when there are more than the budget allows.

A label's prediction may lie weeks back, so predictions are also read in short stretches through
their history. Each of those stands for `weight` times as many records.

    labels        ..........................................########
    predictions   ..#.....#...#......#..#......#....#...#.......####
"""

import random
from collections.abc import Mapping
from typing import Final, NamedTuple

_ROUNDS: Final = 32
_SHORTEST_STRETCH: Final = 20


class Stretch(NamedTuple):
    partition: int
    offsets: range
    weight: float = 1.0


def plan_rounds(held: Mapping[int, range], budget: int, *, history: bool) -> list[list[Stretch]]:
    """Stretches to read, with at most one for each partition in a round, the newest first."""
    rounds: list[list[Stretch]] = [[] for _ in range(1 + _ROUNDS)]
    # From the smallest partition up, so that what one leaves of its share goes to the others.
    for index, (partition, offsets) in enumerate(sorted(held.items(), key=lambda p: len(p[1]))):
        share = min(len(offsets), max(1, budget // (len(held) - index)))
        budget -= share
        spread = share // 2 if history and share < len(offsets) else 0
        split = len(offsets) - (share - spread)
        if share:
            rounds[0].append(Stretch(partition, offsets[split:]))
        for number, stretch in enumerate(_spread(partition, offsets[:split], spread), 1):
            rounds[number].append(stretch)
    return [stretches for stretches in rounds if stretches]


def _spread(partition: int, offsets: range, budget: int) -> list[Stretch]:
    """One stretch from each equal part, at random so as not to fall in step with the traffic."""
    if not budget:
        return []
    count = max(1, min(_ROUNDS, budget // _SHORTEST_STRETCH))
    length = budget // count
    rng = random.Random(partition)
    stretches = []
    for number in reversed(range(count)):
        part = offsets[len(offsets) * number // count : len(offsets) * (number + 1) // count]
        start = rng.randrange(len(part) - length + 1)
        stretches.append(Stretch(partition, part[start : start + length], len(part) / length))
    return stretches
