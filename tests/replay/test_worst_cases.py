"""Cells of a size at which a quadratic cost would pass the timeout are refused like any other."""

import pytest

MARKS = "a" + "\u0301\u0323" * 500_000


@pytest.mark.parametrize(
    "cell", [MARKS, "\uff9e\u0301" * 500_000, "1" * 1_000_000 + "x%"], ids=["marks", "kana", "%"]
)
def test_a_long_cell_is_skipped(replay, cell):
    last = replay(f"score,label\n0.9,1\n{cell},1\n0.1,{cell}\n0.2,0\n").last
    assert (last["auc"], last["pairs_seen"], last["join"]["dead_letters"]) == (1, 2, 2)


def test_a_long_column_name_is_passed_over(replay):
    assert replay(f"Score,{MARKS},Label\n0.9,,1\n0.2,,0\n").last["auc"] == 1
