"""A path with [*] or a slice makes a record of each item."""

import json
import uuid

import pytest
from pydantic import ValidationError

from tests.decode.messages import NOW_MS, label, message, reason
from worker.config import Settings
from worker.config.paths import format_path, parse_path
from worker.core.decode import Decoder
from worker.core.ids import digest, folded, split_row
from worker.core.record import DEAD_LETTER, IGNORED, LABEL, PREDICTION, UNSAMPLED, unpack_route

SCORES = [0.1, 0.7, 0.4]
ROWS = [(b"b", 0), (b"b", 1), (b"b", 2)]
PADDING = {"padding": "x" * 2**20}  # which makes a value too large to be built whole


def decoder(side=PREDICTION, sample=1.0, **table):
    name = "predictions" if side == PREDICTION else "labels"
    return Decoder(Settings.model_validate({name: table, "join": {"sample": sample}}), side)


def items(value, side=PREDICTION, **table):
    return decoder(side, **table).decode_messages([message({"event_id": "b", **value})], NOW_MS)


def ids(records):
    return [split_row(record.event_id) for record in records]


@pytest.mark.parametrize("padding", [{}, PADDING], ids=["small", "large"])
@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("p[*]", SCORES),
        ("p[:]", SCORES),
        ("p[*].s", [{"s": it} for it in SCORES]),
        ("p[*][1]", [[1 - it, it] for it in SCORES]),
        ("p[*].1", [{"0": 1 - it, "1": it} for it in SCORES]),
        ("p[1::2]", [0.9, 0.1, 0.3, 0.7, 0.6, 0.4]),
        ("p[2:5]", [9, 9, *SCORES, 9]),
        ("p[-4:-1]", [9, 9, *SCORES, 9]),
        ("p[name=a].data[*]", [{"name": "b", "data": [1]}, {"name": "a", "data": SCORES}]),
        ("p[*]", json.dumps(SCORES)),
        ("p[*][1]", "[[0.9 0.1]\n [0.3 0.7]\n [0.6 0.4]]"),
    ],
)
def test_each_item_is_a_record_known_by_the_id_and_its_row(path, value, padding):
    records = items({"p": value, **padding}, score=path)
    assert [record.score for record in records] == SCORES
    assert ids(records) == ROWS
    assert {(record.offset, record.time_ms) for record in records} == {(7, NOW_MS)}


def test_other_lists_run_in_step_and_other_paths_are_shared():
    value = {"p": SCORES, "ids": [5, 2**70, "c"], "m": "a", "at": [1, 2, 3]}
    value["rows"] = [{"w": 2, "c": "fr"}, {"w": 3}, {"w": 4, "c": "de"}]
    segments = {"c": "rows[*].c", "absent": "none[*]"}
    paths = {"id": "ids[*]", "time": "at[*]", "weight": "rows[*].w", "segments": segments}
    records = items(value, score="p[*]", model="m", **paths)
    assert [(it.event_id, it.time_ms, it.weight, unpack_route(it.route)) for it in records] == [
        (b"5", 1000, 2, ("a", {"c": "fr"})),
        (b"%d" % 2**70, 2000, 3, ("a", {})),
        (b"c", 3000, 4, ("a", {"c": "de"})),
    ]


def test_a_label_finds_its_item_by_row_whatever_the_case_of_a_uuid():
    id = str(uuid.UUID(int=0xABCDEF << 90))
    scored = items({"event_id": id.upper(), "p": [0.5] * 12}, score="p[*]")
    listed = items({"event_id": id, "label": [1] * 12}, LABEL, label="label[*]")
    rows = [0, "1", 2.0, *range(3, 12)]
    single = [label({"event_id": id, "row": row, "label": 1}, row="row") for row in rows]
    digests = [[digest(it.event_id) for it in side] for side in (scored, listed, single)]
    assert digests[0] == digests[1] == digests[2]
    assert len(set(digests[0])) == 12
    assert digests[0][0] == digest(label({"event_id": id, "label": 1}).event_id)
    assert folded(scored[11].event_id) == id.encode() + b"\xffrow11"  # stored digests need this


@pytest.mark.parametrize("row", [None, -1, 0.5, True, "first", 10**9, [0]])
def test_a_row_that_is_none_is_not_taken_for_row_0(row):
    assert "labels.row" in reason(label({"event_id": 1, "row": row, "label": 1}, row="row"))


def test_rows_may_be_listed_and_clicks_need_no_label():
    value = {"rows": [4, 2]}
    assert ids(items(value, LABEL, row="rows[*]", all_positive=True)) == [(b"b", 4), (b"b", 2)]


def test_one_value_is_a_batch_of_one_and_an_empty_list_is_ignored():
    assert ids(items({"label": 1}, LABEL, label="label[*]")) == ROWS[:1]
    assert [record.kind for record in items({"p": []}, score="p[*]")] == [IGNORED]


def test_a_filter_may_leave_out_items_or_the_whole_message():
    value = {"p": SCORES, "keep": [1, 0, 1], "kind": "a"}
    records = items(value, score="p[*]", filter={"keep[*]": 1})
    assert [record.kind for record in records] == [PREDICTION, IGNORED, PREDICTION]
    assert ids(records[::2]) == ROWS[::2]
    assert [it.kind for it in items(value, score="no[*]", filter={"kind": "b"})] == [IGNORED]


def test_both_sides_sample_the_same_items():
    value = {"p": [0.5] * 400, "label": [1] * 400}
    scored = items(value, sample=0.25, score="p[*]")
    labelled = items(value, LABEL, sample=0.25, label="label[*]")
    assert ids(scored) == ids(labelled)
    assert 250 < sum(record.kind == UNSAMPLED for record in scored) < 350


def test_a_bad_item_is_a_dead_letter_with_its_row_and_the_rest_go_on():
    value = {"p": [0.1, "high", None, 0.4, 0.5], "at": [1, 1, 1, 1, 9 * 10**10]}
    records = items(value, score="p[*]", time="at[*]")
    assert ids(records[::3]) == [(b"b", 0), (b"b", 3)]
    letters = [record.dead_letter for record in records if record.kind == DEAD_LETTER]
    assert [letter.row for letter in letters] == [1, 2, 4]
    assert letters[0].reason == "predictions.score: field 'p[*]' is 'high', not a number"
    assert {json.loads(letter.value)["event_id"] for letter in letters} == {"b"}


@pytest.mark.parametrize("padding", [{}, PADDING], ids=["small", "large"])
@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ({"p": SCORES, "w": [1, 1]}, "'w[*]' has 2 items, but 'p[*]' has 3"),
        ({"p": [0] * 100_001, "w": [1]}, "'p[*]' has more than the limit of 100,000 items"),
        ({"p": SCORES}, "'w[*]' is missing or null"),
        ({"p": {"a": 1}, "w": [1]}, "'p[*]' is missing or null; 'p' is an object with 'a'"),
        ({"p": SCORES, "w": [1] * 3, "event_id": None}, "'event_id' is missing"),
        ({"p": "[0.1 ... 0.4]", "w": [1] * 3}, "was printed with items left out"),
    ],
)
def test_a_fault_of_the_whole_batch_is_one_dead_letter(value, cause, padding):
    (record,) = items(value | padding, score="p[*]", weight="w[*]")
    assert cause in reason(record)
    assert record.dead_letter.row is None


def test_the_largest_batch_is_read_and_decoding_stops_between_messages():
    sent = [message({"event_id": n, "p": [0.5] * 100_000}, offset=n) for n in range(3)]
    records = decoder(score="p[*]").decode_messages(sent, NOW_MS, None, 100_001)
    assert (len(records), ids(records[-1:])) == (200_000, [(b"1", 99_999)])


@pytest.mark.parametrize(
    "path", ["a[*]", "[*].b", "a[1::2]", "a[:3]", "a[-2:].b", "a[1:9:11]", 'a[ ="b"][*]']
)
def test_a_path_is_written_as_it_was_read(path):
    assert format_path(*parse_path(path)) == path


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"score": "a[*].b[*]"}, "only one"),
        ({"score": "a[::0]"}, "is not a path"),
        ({"score": "a[::-1]"}, "is not a path"),
        ({"score": "a[*]", "row": "row"}, "the same row"),
    ],
)
def test_a_config_that_cannot_tell_items_apart_is_refused(table, cause):
    with pytest.raises(ValidationError, match=cause):
        decoder(**table)


@pytest.mark.parametrize(
    ("path", "value", "advised"),
    [
        ("p[0][1]", [[0.9, 0.1], [0.3, 0.7]], "p[*][1]"),
        ("p[0].s", [{"s": 0.1}, {"s": 0.7}], "p[*].s"),
        ("p[0]", SCORES, "p[*]"),
        ("p[1]", [0.9, 0.1, 0.3, 0.7], "p[1::2]"),
        ("p.data[2]", {"shape": [2, 3], "data": [5, -1, 3, 2, 2, 8]}, "p.data[2::3]"),
        ("p[0][1]", [[0.9, 0.1]], None),
        ("p[0]", [0.9, 0.1], None),
        ("p[1]", [0.2, 0.1, 0.3, 0.4], None),
        ("p[1]", [-2.5, 3.0], None),
        ("p.data[0]", {"shape": [1, 2], "data": [-2.5, 3.0]}, None),
        ("p[0].data[0]", [{"name": "a", "data": [0.1]}, {"name": "b", "data": [1]}], None),
    ],
)
def test_a_path_that_reads_one_row_of_several_is_a_finding(path, value, advised):
    reader = decoder(score=path)
    reader.decode_messages([message({"event_id": 1, "p": value})], NOW_MS)
    expected = [f'Set predictions.score = "{advised}" to read them all.'] if advised else []
    assert [finding.advice for finding in reader.findings()] == expected
