"""What a window accepts, what it refuses, and pickling."""

import copy
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from auc_engine import SlidingAUC, rolling_auc
from tests.engine.reference import filled, stream

LABELS, SCORES = [1, 0, 0, 1], [4, 9, 4, 12]


def packed_field(values):
    records = np.zeros(len(values), [("pad", "u1"), ("value", "<f8")])
    records["value"] = values
    return records["value"]


COLUMNS = {
    "list": list,
    "tuple": tuple,
    **{
        kind: lambda v, kind=kind: np.array(v, kind)
        for kind in ["i1", "u8", "f2", "f4", ">f8", "g", "O"]
    },
    "strided": lambda values: np.repeat(values, 3)[::3],
    "reversed": lambda values: np.array(values[::-1], float)[::-1],
    "unaligned": packed_field,
    "read-only": lambda values: np.frombuffer(np.array(values, float).tobytes()),
    "one-wide": lambda values: np.array(values)[:, None],
    "decimals": lambda values: [Decimal(value) for value in values],
    "pandas": lambda values: pd.Series(values, index=[7, 5, 3, 1]),
    "pandas-nullable": lambda values: pd.Series(values, dtype="Int64"),
    "pandas-category": lambda values: pd.Series(values, dtype="category"),
    "polars": pl.Series,
    "polars-chunks": lambda v: pl.concat([pl.Series(v[:1]), pl.Series(v[1:])], rechunk=False),
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_any_numeric_column_works(column):
    columns = [column(values) for values in (LABELS, SCORES, [2, 2, 2, 2], [1, 2, 3, 4])]
    assert filled(*columns, duration=9).auc == 0.625
    assert rolling_auc(*columns[:2], size=4)[-1] == 0.625


@pytest.mark.parametrize(
    ("yes", "no"),
    [(True, False), (1.0, 0.0), (1, -1), (np.True_, np.False_), (np.int8(1), np.int8(0))],
)
def test_labels_in_any_usual_spelling(yes, no):
    window = SlidingAUC(np.int64(2))
    window.update(yes, np.float32(0.9))
    window.update(label=no, score=0)
    assert window.auc == filled([yes, no], [0.9, 0]).auc == 1


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        *[("label", value, ValueError) for value in (2, 0.5, np.nan, 10**400)],
        *[("label", value, TypeError) for value in ("1", None)],
        *[("score", value, ValueError) for value in (np.nan, np.inf, -np.inf, 10**400)],
        *[("score", value, TypeError) for value in ("0.5", b"1", None, 1j, np.complex64(1), pd.NA)],
        *[("weight", value, ValueError) for value in (-1, np.nan, 1e13, 1e-13)],
        *[("time", value, ValueError) for value in (3, np.nan, np.inf)],
        ("time", "now", TypeError),
    ],
)
def test_a_bad_value_is_named_and_changes_nothing(name, value, error):
    window = filled(LABELS, SCORES, times=[1, 2, 3, 4], duration=10)
    before = pickle.dumps(window)
    good = {"label": 1, "score": 0.5, "weight": 2, "time": 99}
    with pytest.raises(error, match=name):
        window.update(**good | {name: value})
    with pytest.raises(error, match=name):
        window.update_many(*([each, value if key == name else each] for key, each in good.items()))
    assert pickle.dumps(window) == before


@pytest.mark.parametrize(
    ("scores", "error", "message"),
    [
        ([0.1], ValueError, "2 labels but 1 scores"),
        ([[0.1, 0.9], [0.8, 0.2]], ValueError, "one column"),
        (0.5, TypeError, "not float"),
        (iter([0.1, 0.2]), TypeError, "a list"),
        (pl.Series([0.1, None]), ValueError, "row 1: a score must be finite"),
        (pd.Series([0.1, None], dtype="Float64"), ValueError, "row 1"),
        (np.ma.array([0.1, 0.2], mask=[0, 1]), ValueError, "masked"),
    ],
)
def test_a_bad_column_is_explained(scores, error, message):
    with pytest.raises(error, match=message):
        rolling_auc([1, 0], scores, size=2)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        *[("size", value, ValueError) for value in (None, 0, -1, 2**31)],
        *[("size", value, TypeError) for value in (1.5, "9", True)],
        *[("epsilon", value, ValueError) for value in (-0.1, np.nan, np.inf)],
        ("duration", 0, ValueError),
        ("half_life", "1h", TypeError),
    ],
)
def test_a_bad_setting_is_named(name, value, error):
    with pytest.raises(error, match=name):
        SlidingAUC(**{"size": 5, name: value})


def test_a_timed_window_needs_times():
    window = SlidingAUC(half_life=5)
    window.update_many([], [])
    with pytest.raises(ValueError, match="needs the time"):
        window.update(1, 0.5)
    with pytest.raises(ValueError, match="needs the time"):
        window.update_many([1], [0.5])


@pytest.mark.parametrize("level", [0, 1, 95, np.nan])
def test_a_bad_level_is_refused_even_with_no_pairs(level):
    with pytest.raises(ValueError, match="level"):
        SlidingAUC(5).confidence_interval(level)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "settings",
    [{}, {"epsilon": 0.3}, {"epsilon": 0.3, "flipped": True}, {"duration": 250}, {"half_life": 6}],
)
def test_a_pickled_window_carries_on_as_the_original(settings, weighted):
    labels, scores = stream("drifting", 1500)
    weights = np.where((np.arange(1500) == 50) & weighted, 3, 1)
    window = SlidingAUC(300, **settings)
    for chunk in np.split(np.array([labels, scores, weights, np.arange(1500) // 2]), 15, axis=1):
        clone = pickle.loads(pickle.dumps(window))
        for each in (window, clone):
            each.update_many(*chunk)
        assert (len(clone), clone.pairs_seen) == (len(window), window.pairs_seen)
        assert clone.bounds == pytest.approx(window.bounds, abs=1e-14)


def test_a_copy_is_independent_and_keeps_the_clock():
    window = filled(LABELS, SCORES, times=[1, 2, 3, 4], duration=10)
    window.advance(8)
    clone = copy.copy(window)
    with pytest.raises(ValueError, match="must not fall"):
        clone.advance(7)
    clone.advance(100)
    assert (len(clone), len(window)) == (0, 4)
    assert repr(window) == "<SlidingAUC(size=4, duration=10.0) of 4 pairs, auc=0.625>"


@pytest.mark.parametrize(
    ("change", "message"), [({"version": 3}, "in format 3"), ({"heads": []}, "does not fit")]
)
def test_a_newer_or_damaged_pickle_is_refused(change, message):
    _, _, state = filled(LABELS, SCORES, epsilon=0.1).__reduce__()
    with pytest.raises(ValueError, match=message):
        SlidingAUC(1).__setstate__(state | change)
