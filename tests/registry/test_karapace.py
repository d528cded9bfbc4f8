"""Protobuf from a registry whose descriptors do not work, and schemas that a login may not read."""

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format

from tests.decode.messages import reason
from tests.registry.karapace import Karapace
from tests.registry.producers import SCORED, Outcome, Scored, frame, serializer
from tests.registry.test_outages import Consumer
from worker.core.decode import RegistryUnavailable
from worker.core.record import LABEL, unpack_route

_ID = 'field { name: "event_id" number: 1 type: TYPE_STRING label: LABEL_OPTIONAL }'
_ROWS = {
    "optional": """syntax: "proto3" message_type { name: "Row" ID oneof_decl { name: "_score" }
        field { name: "score" number: 2 type: TYPE_DOUBLE oneof_index: 0
                proto3_optional: true } }""",
    "proto2": """message_type { name: "Row" ID
        field { name: "score" number: 2 type: TYPE_DOUBLE label: LABEL_OPTIONAL } }""",
    "map": """syntax: "proto3" message_type { name: "Row" ID
        field { name: "score" number: 2 type_name: "ScoreEntry" label: LABEL_REPEATED }
        nested_type { name: "ScoreEntry" options { map_entry: true }
          field { name: "key" number: 1 type: TYPE_STRING }
          field { name: "value" number: 2 type: TYPE_DOUBLE } } }""",
}
SOURCES = {
    "optional": """syntax = "proto3"; package optional;
        message Row { string event_id = 1; optional double score = 2; }""",
    "proto2": """syntax = "proto2"; package proto2;
        message Row { optional string event_id = 1; optional double score = 2 [default = 1]; }""",
    "map": """syntax = "proto3";
        message Row { string event_id = 1; map<string, double> score = 2; }""",
    "test/model.proto": 'syntax = "proto3"; package test; message Model { string name = 1; }',
    "test/events.proto": """syntax = "proto3";
        package test;
        import "test/model.proto";
        import "google/protobuf/timestamp.proto";
        import "google/protobuf/wrappers.proto";
        enum Verdict { OK = 0; FRAUD = 1; }
        message Scored {
          string event_id = 1;
          double score = 2;
          Model model = 3;
          google.protobuf.Timestamp at = 4;
          .google.protobuf.DoubleValue weight = 5;
          repeated float proba = 6;
          map<string, string> tags = 7;
        }
        message Feedback {
          map<string, Outcome> earlier = 1;
          message Outcome {
            uint64 event_id = 1;
            bool label = 2;
            Verdict verdict = 3;
            optional bool checked = 4;
          }
        }""",
}


def row_class(name):
    text = f'name: "{name}" package: "{name}" {_ROWS[name].replace("ID", _ID)}'
    file = descriptor_pool.DescriptorPool().Add(
        text_format.Parse(text, descriptor_pb2.FileDescriptorProto())
    )
    return message_factory.GetMessageClass(file.message_types_by_name["Row"])


@pytest.fixture
def server():
    with Karapace(SOURCES) as registry:
        yield registry


@pytest.mark.parametrize("name", ["optional", "proto2"])
def test_an_optional_field_is_read_and_may_be_unset(server, read, name):
    write = serializer(server, "protobuf", row_class(name))
    assert read(*write({"event_id": "e1", "score": 0})).score == 0
    assert "missing" in reason(read(*write({"event_id": "e1"})))


def test_a_map_is_read_beside_any_text(server, read):
    sent = {"event_id": "e1", "score": {"fraud": 0.75, "spoil": 0}}
    body, _ = serializer(server, "protobuf", row_class("map"))(sent)
    for value in body, body.replace(b"spoil", b"\xff" * 5):
        assert read(value, score="score.fraud").score == 0.75


def test_imports_are_read_though_it_fails_to_serve_their_descriptor(server, read):
    sent = {"event_id": "e1", "proba": [0.25, 0.75], "model": {"name": "fraud"}}
    sent |= {"at": {"seconds": 1000}, "weight": {"value": 20}, "tags": {"country": "FR"}}
    paths = {"score": "proba[1]", "model": "model.name", "time": "at", "weight": "weight"}
    body, _ = serializer(server, "protobuf", Scored)(sent)
    record = read(body, **paths, segments={"c": "tags.country"})
    assert (record.score, record.time_ms, record.weight) == (0.75, 1_000_000, 20)
    assert unpack_route(record.route) == ("fraud", {"c": "FR"})


def test_a_nested_type_is_found_by_its_place_among_those_declared(server, read):
    sent = serializer(server, "protobuf", Outcome)({"event_id": 7, "verdict": "FRAUD"})
    record = read(*sent, side=LABEL, label="verdict", positive="FRAUD", negative="OK")
    assert (record.event_id, record.positive) == (b"7", True)


def test_a_registry_that_ignores_the_format_is_read_too(server, read, monkeypatch):
    formatted = server._formatted
    monkeypatch.setattr(server, "_formatted", lambda schema, _: formatted(schema, False))
    assert read(*serializer(server, "protobuf", Scored)({"event_id": "e", "score": 1})).score == 1


@pytest.mark.parametrize(
    ("source", "why"),
    [
        ("/* one\ntwo */ message Row {\n double = 2; }", "line 3 is not Protobuf"),
        ("message Row { Absent score = 2; }", "Absent"),
        ('import "absent\x1b.proto"; message Row {}', "absent\\x1b.proto"),
        ('edition = "2023"; message Row {}', "editions"),
    ],
)
def test_a_schema_that_cannot_be_read_says_why(server, read, capfd, source, why):
    server.sources["map"] = source
    said = reason(read(*serializer(server, "protobuf", row_class("map"))({"event_id": "e1"})))
    assert "schema 1, which cannot be read" in said
    assert why in said
    assert capfd.readouterr().err == ""


def test_it_is_waited_for_while_the_descriptor_may_yet_come(server):
    server.sources["test/events.proto"] = "?"
    body, _ = serializer(server, "protobuf", Scored)({})
    error = Consumer(server.url).read(int.from_bytes(body[:5]))
    assert isinstance(error, RegistryUnavailable)
    assert "answered HTTP 500 when asked for a descriptor" in str(error)


@pytest.mark.parametrize(
    ("hidden", "named"),
    [("outer", "schema 2,"), ("inner", "the subject 'inner' that schema 2 refers to,")],
)
def test_a_hidden_schema_is_not_just_called_missing_and_is_read_once_allowed(server, hidden, named):
    frame(server, SCORED | {"fields": [{"name": "n", "type": "int"}]}, "inner")
    frame(server, "Scored", "outer", references=[{"name": "Scored", "subject": "inner"}])
    server.hidden.add(hidden)
    consumer = Consumer(server.url)
    for _ in "waiting", "dead-lettering":
        said = str(consumer.read(2))
        assert named in said
        assert "or does not let the login in registry.client read" in said
        consumer.now_s += 2
    server.hidden.clear()
    consumer.now_s += 60
    assert consumer.read(2) == {"n": 3}
