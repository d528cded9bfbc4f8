"""Two changes that once went wrong in a rolling restart. `make test-rolling` tries them all."""

import pytest

from tests.rolling.setups import setup
from tests.rolling.verdict import check_rolling_restart


def test_without_pooled_size_the_pool_becomes_the_union(deployment):
    check_rolling_restart(deployment, setup(pooled_size=150), setup(), first=1, is_static=True)


@pytest.mark.slow
def test_a_new_forecast_waits_for_every_partitions_predictions(deployment):
    check_rolling_restart(deployment, setup(), setup(forecast=100), first=1, is_static=True)
