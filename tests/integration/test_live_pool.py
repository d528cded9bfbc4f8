"""A partition that keeps up with its input holds up no other for long, whatever its times.

Any one of these oddities is enough to fail it. `make test-stalls` tries each alone.
"""

import pytest

from tests.integration import stalls


@stalls.in_both_modes
@pytest.mark.slow
def test_nothing_waits_long_for_skewed_clocks_or_filtered_partitions(deployment, repartition):
    sources = [
        stalls.AHEAD,
        stalls.FILTERED,
        stalls.BEHIND,
        stalls.LABELS_BEHIND,
        stalls.LABELS_FILTERED,
    ]
    # Frequent commits leave more of the limit to a busy machine.
    stalls.check_nothing_waits(deployment, sources, repartition, interval="300ms")
