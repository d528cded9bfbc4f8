"""`make test-stalls`: each oddity of live traffic that could hold up the pool or the join."""

import pytest

from tests.integration import stalls

CASES = {
    "one pair is dated ahead": [stalls.AHEAD, stalls.USUAL],
    "a partition is filtered out": [stalls.USUAL, stalls.FILTERED],
    "a partition is behind": [stalls.USUAL, stalls.BEHIND],
    "the labels are behind": [stalls.LABELS_BEHIND] * 2,
    "the labels are filtered out": [stalls.LABELS_FILTERED] * 2,
}


@stalls.in_both_modes
@pytest.mark.parametrize("case", CASES)
def test_nothing_waits_long_when(deployment, case, repartition):
    stalls.check_nothing_waits(deployment, CASES[case], repartition)
