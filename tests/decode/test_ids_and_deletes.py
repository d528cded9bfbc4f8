"""IDs of several parts, `@topic`, and Debezium's flattened deletes."""

import uuid

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.decode.messages import NOW_MS, label, message, prediction, reason
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.decode.errors import shown_id
from worker.core.decode.id_parts import joined_id, parts_of
from worker.core.ids import item_id, split_row
from worker.core.record import IGNORED, LABEL, PREDICTION
from worker.errors import UsageError
from worker.kafka.decoders import check_decoders

PIECES = st.sampled_from([b"\xff", b"\0", b",", b"(", b"row", b"1"])


def id_of(a, b):
    return label({"a": a, "b": b, "label": 1}, id=["a", "b"]).event_id


def batch(sent, **table):
    decoder = Decoder(Settings.model_validate({"predictions": table}), PREDICTION)
    return decoder.decode_messages([message(sent)], NOW_MS)


@given(st.lists(st.lists(PIECES, min_size=1).map(b"".join), min_size=2), st.integers(0, 12))
def test_parts_and_rows_never_run_together(parts, row):
    batch_id, found_row = split_row(item_id(joined_id(parts), row))
    assert (parts_of(batch_id), found_row) == (parts, row)


def test_each_part_is_read_as_an_id():
    some = str(uuid.UUID(int=9**39))
    assert id_of(some.upper(), 42.0) == id_of(some, "42")
    assert id_of("r1", 7) == b"\xff(r1\xff,7"  # stored state depends on it
    assert "labels.id: field 'b' is missing" in reason(label({"a": 1, "label": 1}, id=["a", "b"]))
    long = {"a": "x" * 600, "b": "y" * 600, "label": 1}
    assert "over the limit of 1,024" in reason(label(long, id=["a", "b"]))


def test_a_batch_may_share_some_parts_or_all():
    sent = {"r": "r1", "items": [{"id": "a", "p": 1}, {"p": 2}, {"id": "c", "p": 3}]}
    first, bad, last = batch(sent, id=["r", "items[*].id"], score="items[*].p")
    assert (first.event_id, last.event_id) == (id_of("r1", "a"), id_of("r1", "c"))
    assert bad.dead_letter.row == 1
    shared = batch(sent, id=["@topic", "r"], score="items[*].p")
    assert [shown_id(it.event_id) for it in shared[:2]] == ["('in', 'r1')", "('in', 'r1') row 1"]
    assert (
        shared[2].event_id
        == label({"r": "r1", "n": 2, "label": 1}, id=["@topic", "r"], row="n").event_id
    )


def test_ids_with_unequally_many_parts_are_refused():
    with pytest.raises(UsageError, match="have 2 and 1 paths"):
        check_decoders(Settings.model_validate({"predictions": {"id": ["a", "b"]}}))


def test_the_topic_is_a_path_and_names_a_dead_letter():
    table = {"topic": ["eu", "us"], "segments": {"region": "@topic", "own": '["@topic"]'}}
    record = prediction(message({"event_id": 1, "score": 1, "@topic": "x"}, topic="us"), **table)
    assert record.route == b"\xffregion\xffus\xffown\xffx"
    assert prediction(message({}, topic="us"), **table).dead_letter.topic == "us"


@pytest.mark.parametrize("padding", ["", float("nan"), "x" * (1 << 20)], ids=["", "nan", "large"])
@pytest.mark.parametrize(
    ("mark", "kind"),
    [
        ({"__deleted": "true"}, IGNORED),
        ({"__deleted": True}, IGNORED),
        ({"__op": "d"}, IGNORED),
        ({"__deleted": "false", "__op": "u"}, LABEL),
        ({"__deleted": [], "__op": {}}, LABEL),
    ],
)
def test_a_flattened_delete_is_ignored(mark, kind, padding):
    row = {"event_id": 1, "label": 0, "more": padding, **mark}
    assert label(row).kind == kind
    assert label(row, label="label[*]").kind == kind
    wrapped = {"schema": {}, "payload": row}
    assert label(wrapped, id="payload.event_id", label="payload.label").kind == kind
    assert label(message(row, b"k"), id="@key", all_positive=True).kind == kind
    assert (label(row, label="absent").kind == IGNORED) == (kind == IGNORED)


def test_a_config_that_reads_the_mark_keeps_its_deletes():
    record = label({"event_id": 1, "__deleted": "true"}, label="__deleted")
    assert (record.kind, record.positive) == (LABEL, True)
