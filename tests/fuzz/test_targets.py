"""The fuzz targets without the fuzzer: their seeds still fit the formats."""

import pytest

from tests.fuzz.targets import TARGETS, load


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_accepts_its_seeds(name):
    check, seeds = load(name)
    assert {check(seed) for seed in seeds()} == {True}
