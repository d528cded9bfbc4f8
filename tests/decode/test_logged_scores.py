"""Scores and times as programs log them."""

import json
from base64 import b64encode

import numpy as np
import pytest

from tests.decode.messages import prediction, reason

PADDING = {"padding": "x" * 2**20}  # which makes a value too large to be built whole
SPARSE = {"type": 0, "size": 3, "indices": [1], "values": [0.75]}


def base64(text):
    return b64encode(text.encode()).decode()


def score_of(value, path="p[1]", **others):
    record = prediction({"event_id": 1, "p": value, **others}, score=path)
    return record.score if record.dead_letter is None else reason(record)


@pytest.mark.parametrize("padding", [{}, PADDING], ids=["small", "large"])
@pytest.mark.parametrize(
    "value",
    [
        [0.25, 0.75],
        {"0": 0.25, "1": 0.75},
        {"1.0": 0.75},
        {"type": 1, "values": [0.25, 0.75]},
        {"type": 1, "size": None, "indices": None, "values": [0.25, 0.75]},
        SPARSE,
        json.dumps(SPARSE),
        base64("[0.25, 0.75]"),
        base64('{"1": 0.75}'),
        str((0.25, 0.75)),
        str({0: 0.25, 1: 0.75}),
        str({"0": 0.25, "1": 0.75}),
        str({False: 0.25, True: 0.75}),
        str({np.int64(1): np.float32(0.75)}),
        str([np.float64(0.25), np.float64(0.75)]),
        str(np.array([1e-9, 0.75, 1.0])),
        str(np.array([0.25, 0.75, *[0.123456] * 40])),
        repr(np.array([0.25, 0.75], np.float32)),
        "tensor([0.2500, 0.7500], device='cuda:0', grad_fn=<SoftmaxBackward0>)",
        "{0 -> 0.25, 1 -> 0.75}",
        "[0 -> 0.25, 1 -> 7.5E-1]",
        "Map(1->0.75)",
        "WrappedArray(0.25, 0.75)",
        "DenseVector([0.25, 0.75])",
        "(3,[1],[0.75])",
        "SparseVector(3, {1: 0.75})",
        "{0.25,0.75}",
        "c(0.25, 0.75)",
    ],
    ids=lambda value: str(value)[:40],
)
def test_an_index_and_a_name_find_the_same_value(value, padding):
    assert score_of(value, "p[1]", **padding) == score_of(value, "p.1", **padding) == 0.75


@pytest.mark.parametrize("value", [SPARSE, "(3,[1],[0.75])", "SparseVector(3, {1: 0.75})"])
def test_a_sparse_vector_has_its_zeros(value):
    for path in "p[{}]", "p.values[{}]":
        assert [score_of(value, path.format(n)) for n in range(3)] == [0, 0.75, 0]
        assert "missing" in score_of(value, path.format(3))


@pytest.mark.parametrize(
    "value",
    [
        {"a b": 0.75},
        "{'a b': 0.75, 'c': None}",
        "{c -> x y, a b -> 0.75}",
        r"{'a b': 0.75, 'c': b'\xff', 'd': 'C:\users'}",
    ],
)
def test_a_printed_map_has_names(value):
    assert score_of(value, "p.a b") == 0.75


@pytest.mark.parametrize(
    ("printed", "text"),
    [
        (r"'caf\u00e9'", "café"),
        (r"'caf\xe9 \351 中'", "café é 中"),
        (r"'\U0001f600 \ud83d\ude00'", "😀 😀"),
        (r"'a\tb\nc'", "a\tb\nc"),
        (r"'it\'s \"\\u00e9\"'", 'it\'s "\\u00e9"'),
        (r"'C:\dir\中'", "C:\\dir\\中"),
        (r"u'caf\xe9'", "café"),
        (r"b'caf\xc3\xa9'", "café"),
    ],
)
def test_printed_text_has_its_escapes_read(printed, text):
    assert score_of(f"{{{printed}: 0.75}}", f"p[{json.dumps(text)}]") == 0.75
    assert prediction({"ids": f"[{printed}]", "score": 1}, id="ids[0]").event_id == text.encode()


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (str(np.arange(2000.0)), "was printed with items left out"),
        ("[0.25, 0.75", "'p' is '[0.25, 0.75'"),
        ("[0.25, 0.75] and more", "is missing"),
        ("[0.25 0.75)", "is missing"),
        ("[0,25 0,75]", "is missing"),
        ("[0,05, 0,95]", "is missing"),
        ("[0.25 nan]", "is missing"),
        ("__import__('os')", "is missing"),
        ("(" * 100_000, "is missing"),
        ("[" + "'" * 100_001, "is missing"),
        ("(3,[7],[0.75])", "is missing"),
        ("(999999999,[1],[0.75])", "sparse vector of over 100,000"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_clear_is_refused(value, cause):
    assert cause in score_of(value)


def test_printed_ids_that_look_like_numbers_keep_their_spelling():
    ids = ["123456e1", "007", "ab12"]
    value = {"ids": f"[{', '.join(ids)}]", "score": 1}
    assert [prediction(value, id=f"ids[{n}]").event_id.decode() for n in range(3)] == ids


def test_a_bare_number_is_taken_from_base64_only_where_the_record_says_so():
    assert score_of({"data": base64("0.75\n"), "encoding": "BASE64"}, "p.data") == 0.75
    assert "not a number" in score_of({"data": base64("0.75\n")}, "p.data")


def test_the_confidence_in_a_negative_class_is_turned_round():
    def scored(confidence, predicted):
        value = {"event_id": 1, "score": confidence, "y": predicted}
        return prediction(value, predicted_class="y")

    assert [scored(0.75, it).score for it in (1, "yes", 0, False)] == [0.75, 0.75, 0.25, 0.25]
    assert "from 0 to 1" in reason(scored(75, 1))
    assert "predictions.predicted_class" in reason(scored(0.75, None))
    assert "labels.positive" in reason(scored(0.75, "cat"))


@pytest.mark.parametrize(
    ("written", "time_format"),
    [
        ("02/03/2025 15:00", "day_first"),
        ("2-3-25 15:00:00", "day_first"),
        ("3/2/2025 3:00 PM", "month_first"),
        ("3/2/25, 3:00:00\u202fpm", "month_first"),
        ("03.02.2025 16:00 +01:00", "month_first"),
        ("02.03.2025 15:00", None),
        ("2 March 2025 15:00", None),
        ("02-Mar-25 15:00", "month_first"),
        ("Mar 2, 2025 3:00 PM", None),
        ("Sun, 02 Mar 2025 15:00:00 GMT", None),
        ("2025-03-02 03:00:00 PM", None),
        (45718.625, "spreadsheet"),
        ("45718.625", "spreadsheet"),
        ("2025-03-02T15:00:00Z", "spreadsheet"),
        (1740927600, "epoch"),
    ],
)
def test_a_time_as_people_write_it(written, time_format):
    value = {"event_id": 1, "score": 1, "at": written}
    assert prediction(value, time="at", time_format=time_format).time_ms == 1_740_927_600_000


@pytest.mark.parametrize("written", ["02/03/2025", "13/03/2025 10:00", "02.03.25"])
def test_a_date_that_needs_an_order_names_the_setting(written):
    value = {"event_id": 1, "score": 1, "at": written}
    assert "time_format" in reason(prediction(value, time="at"))


def test_twelve_o_clock_is_midnight_before_noon():
    value = {"event_id": 1, "score": 1}
    times = [prediction(value | {"at": f"1970-01-01 12:30 {it}M"}, time="at") for it in "AP"]
    assert [record.time_ms / 3_600_000 for record in times] == [0.5, 12.5]
