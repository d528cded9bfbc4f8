"""Where fields are found, which messages are ignored, and the limits on a message."""

import json

import pytest

from tests.decode.messages import NOW_MS, label, message, prediction, reason
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.record import DEAD_LETTER, IGNORED, LABEL, NO_TIME, PREDICTION, DeadLetter

PLAIN = '{"event_id": "é1", "score": 0.5}'


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("a.b[0].c", {"a": {"b": [{"c": 0.75}]}}),
        ("$.a[-1]", {"a": [0.25, 0.75]}),
        ("[0][1]", [[0.25, 0.75]]),
        ('["a.b"].c', {"a.b": {"c": 0.75}}),
        ("a.b", {"a.b": 0.75}),
        ("p.1", {"p": {"0": 0.25, "1": 0.75}}),
        ("@timestamp", {"@timestamp": 0.75}),
        ("fraud score", {"fraud score": 0.75}),
        ("out[name=p].v", {"out": [3, {"name": "class", "v": 1}, {"name": "p", "v": 0.75}]}),
        ("out[class=1].v", {"out": [{"class": 0, "v": 0.25}, {"class": 1, "v": 0.75}]}),
        ("body.p", {"body": '{"p": 0.75}'}),
        ("p", '{"p": 0.75}'),
        ("@value", 0.75),
    ],
)
def test_paths_into_the_value(path, value):
    assert prediction(message(value, key=b"e1"), id="@key", score=path).score == 0.75


@pytest.mark.parametrize(
    ("path", "found"),
    [
        ("x", ""),
        *[(path, "; 'a' is a list of 2") for path in ("a[2]", "a[-3]", "a.b", "a[x=1]")],
        ("a[0].b", "; 'a[0]' is 1"),
        ("b[1]", "; 'b' is an object with '0', 'z'"),
        ("c.d", "; 'c' is 'text'"),
    ],
)
def test_a_path_that_leads_nowhere_is_a_missing_field_and_shows_where_it_stopped(path, found):
    value = {"event_id": 1, "a": [1, 2], "b": {"0": 1, "z": 2}, "c": "text"}
    assert reason(prediction(value, score=path)).endswith(f"is missing or null{found}")


@pytest.mark.parametrize(
    ("path", "key", "event_id"),
    [
        ("@key", b"e1", b"e1"),
        ("@key", b'"e1"', b"e1"),
        ("@key", b"007", b"007"),
        ("@key", b"\x00\xff\x01\x02\x03\x04", b"\x00\xff\x01\x02\x03\x04"),
        ("@key.payload.id", b'{"schema": {}, "payload": {"id": 42}}', b"42"),
        ("@key.id", b'{"id": 36893488147419103233}', b"36893488147419103233"),
        ("@header.trace.id", None, b"new"),
        ('@header["meta"].id', None, b"5"),
    ],
)
def test_paths_into_the_key_and_headers(path, key, event_id):
    headers = [("trace.id", b"old"), ("meta", b'{"id": 5}'), ("trace.id", b"new")]
    assert prediction(message({"score": 1}, key, headers), id=path).event_id == event_id


@pytest.mark.parametrize("path", ["@key", "@key.id", "@header.id"])
def test_an_absent_key_or_header_is_a_missing_field(path):
    assert f"{path!r} is missing" in reason(prediction({"score": 1}, id=path))


def test_a_whole_value_need_not_be_json():
    record = label(message(b"fraud\n", key=b"e1"), id="@key", label="@value", positive="fraud")
    assert (record.kind, record.positive) == (LABEL, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_json_in_another_encoding(encoding):
    assert prediction(PLAIN.encode(encoding)).event_id == "é1".encode()


def test_framed_json_needs_no_registry():
    assert prediction(b"\0\0\0\0\7" + PLAIN.encode()).score == 0.5


def test_a_framed_binary_body_names_the_missing_setting():
    assert "set registry.url" in reason(prediction(b"\0\0\0\0\7\x04e1"))


@pytest.mark.parametrize(
    "value",
    [
        None,
        b"null",
        {"schema": None, "payload": None},
        {"op": "d", "before": {"event_id": "e1", "fraud": True}, "after": None},
        {"schema": {}, "payload": {"op": "d", "before": {"event_id": "e1"}, "after": None}},
    ],
)
def test_tombstones_and_deletes_are_ignored(value):
    record = label(value, id="after.event_id", label="after.fraud")
    assert (record.kind, record.offset, record.time_ms) == (IGNORED, 7, NO_TIME)


@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        ({"type": "scored", "meta": {"v": 2}}, PREDICTION),
        ({"type": "Shadow", "meta": {"v": "2"}}, PREDICTION),
        ({"type": "request", "meta": {"v": 2}, "score": None}, IGNORED),
        ({"type": "scored", "meta": {"v": 1}}, IGNORED),
        ({"type": ["scored"], "meta": {"v": 2}}, IGNORED),
        ({}, IGNORED),
    ],
)
def test_a_record_must_pass_every_filter(fields, kind):
    wanted = {"type": ["scored", "shadow"], "meta": {"v": 2}}
    assert prediction(json.loads(PLAIN) | fields, filter=wanted).kind == kind


def test_a_header_filter_leaves_out_values_that_could_not_be_parsed():
    sent = message(b"\xff\xd8 an image", headers=[("type", b"request")])
    assert prediction(sent, filter={"@header.type": "response"}).kind == IGNORED


def test_a_dead_letter_keeps_the_message_whole():
    headers = [("a", b"1"), ("b", None)]
    letter = prediction(message(b"{oops\x1b[2J", b"k", headers)).dead_letter
    assert letter == DeadLetter(
        letter.reason, "in", 3, 7, b"k", b"{oops\x1b[2J", tuple(headers), NOW_MS
    )
    assert letter.reason.startswith("the value is not JSON")
    assert letter.reason.isprintable()


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        pytest.param(b"", "is empty", id="empty"),
        pytest.param(PLAIN.encode("latin-1"), "not UTF-8", id="latin-1"),
        pytest.param(b"[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(b"[NaN," + b"[" * 100_000, "nested too deeply", id="deep after NaN"),
        pytest.param(b'{"event_id": ' + b"9" * 100_000 + b"}", "digits", id="long number"),
        pytest.param(PLAIN.encode().ljust((16 << 20) + 1), "over the limit", id="large"),
    ],
)
def test_a_value_that_cannot_be_parsed_gets_a_short_reason(value, cause):
    assert cause in reason(prediction(value))
    assert len(reason(prediction(value))) < 200


def test_the_limits_are_above_real_use():
    deep = b'{"event_id": 1, "score": 1, "x": ' + b"[" * 1023 + b"]" * 1023 + b"}"
    assert prediction(deep).kind == prediction(PLAIN.encode().ljust(16 << 20)).kind == PREDICTION


def test_nothing_carries_over_from_one_message_to_the_next():
    decoder = Decoder(Settings.model_validate({"labels": {"id": "@key.id"}}), LABEL)
    sent = [
        message({"op": "d"}, b'{"id": 1}'),
        message({"label": 1}),
        message({"label": 1}, b'{"id": 2}'),
        message(b"{", b'{"id": 3}'),
    ]
    kinds = [record.kind for record in decoder.decode_messages(sent, NOW_MS)]
    assert kinds == [IGNORED, DEAD_LETTER, LABEL, DEAD_LETTER]


@pytest.mark.parametrize("unread", [b"9" * 5000, b"[" * 1100 + b"]" * 1100], ids=["long", "deep"])
def test_a_bad_record_that_only_a_pruned_parse_can_read_is_a_dead_letter(unread):
    assert reason(prediction(b'{"score": 1, "unread": %b}' % unread))
