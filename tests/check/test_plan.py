import random

import pytest

from worker.check.plan import plan_rounds


@pytest.mark.parametrize("seed", range(30))
def test_ranges_fit_the_budget_and_stand_for_the_whole_topic(seed):
    rng = random.Random(seed)
    held = {n: range(5, 5 + rng.choice([0, 1, 30, 999, 10**9])) for n in range(rng.randint(1, 6))}
    total, budget = sum(map(len, held.values())), rng.choice([100, 1031, 200_000])
    rounds = plan_rounds(held, budget, history=True)

    assert all(len({s.partition for s in ranges}) == len(ranges) for ranges in rounds)
    ranges = [offset_range for each in rounds for offset_range in each]
    read = sum(len(s.offsets) for s in ranges)
    assert read == total if total <= budget else 0.9 * budget < read <= budget
    for partition, offsets in held.items():
        own = [s for s in ranges if s.partition == partition]
        assert sum(s.weight * len(s.offsets) for s in own) == pytest.approx(len(offsets))
        edges = [edge for s in reversed(own) for edge in (s.offsets.start, s.offsets.stop)]
        assert [5, *edges] == sorted([5, *edges])
        assert not own or edges[-1] == offsets.stop


def test_without_history_only_the_newest_records_are_read():
    ((offset_range,),) = plan_rounds({0: range(1000)}, 100, history=False)
    assert offset_range[:3] == (0, range(900, 1000), 1)
