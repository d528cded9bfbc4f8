"""A Protobuf value that Python cannot hold spoils a record only in a field that is read."""

import math

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format

from tests.decode.messages import reason
from tests.registry.producers import serializer
from worker.core.record import unpack_route

_FILE = """name: "test/odd.proto" package: "test" syntax: "proto3"
dependency: ["google/protobuf/timestamp.proto", "google/protobuf/struct.proto",
             "google/protobuf/wrappers.proto", "confluent/type/decimal.proto"]
message_type { name: "Odd"
  field { name: "event_id" number: 1 type: TYPE_STRING }
  field { name: "at" number: 2 type_name: ".google.protobuf.Timestamp" }
  field { name: "meta" number: 3 type_name: ".google.protobuf.Struct" }
  field { name: "price" number: 4 type_name: ".confluent.type.Decimal" }
  field { name: "note" number: 5 type: TYPE_STRING }
  field { name: "notes" number: 6 type: TYPE_STRING label: LABEL_REPEATED }
  field { name: "wrapped" number: 7 type_name: ".google.protobuf.StringValue" } }"""
descriptor_pool.Default().Add(text_format.Parse(_FILE, descriptor_pb2.FileDescriptorProto()))
Odd = message_factory.GetMessageClass(descriptor_pool.Default().FindMessageTypeByName("test.Odd"))

META = {"scores": [None, 0.75], "model": {"name": "é"}, "live": True}
PATHS = {"score": "meta.scores[1]", "model": "meta.model.name", "filter": {"meta.live": True}}
SPOIL = "spoil"  # becomes bytes that are not UTF-8


@pytest.fixture
def write(server):
    serialize = serializer(server, "protobuf", Odd)

    def write(meta=(), **more):
        data, _ = serialize({"event_id": "e1", "meta": META | dict(meta), **more})
        return data.replace(SPOIL.encode(), b"\xff" * len(SPOIL))

    return write


@pytest.mark.parametrize(
    ("odd", "path", "named"),
    [
        ({"at": {"seconds": 253_402_300_800}}, "at", "an out-of-range Timestamp"),
        ({"at": {"nanos": -1}}, "at", "an out-of-range Timestamp"),
        ({"meta": {"x": math.nan}}, "meta.x", "a number that is not finite"),
        ({"meta": {"x": [1, math.inf]}}, "meta.x[1]", "a number that is not finite"),
        ({"price": {"value": b"1" * 2000}}, "price", "an out-of-range Decimal"),
        ({"price": {"value": b"1", "scale": -(10**9)}}, "price", "an out-of-range Decimal"),
        ({"note": SPOIL}, "note", "text that is not UTF-8"),
        ({"notes": ["a", SPOIL]}, "notes[1]", "text that is not UTF-8"),
        ({"wrapped": {"value": SPOIL}}, "wrapped", "text that is not UTF-8"),
        ({"meta": {SPOIL: 1, "x": SPOIL}}, "meta.x", "text that is not UTF-8"),
    ],
)
def test_a_bad_value_matters_only_where_it_is_read(write, read, odd, path, named):
    record = read(write(**odd), **PATHS)
    assert (record.event_id, record.score) == (b"e1", 0.75)
    assert unpack_route(record.route) == ("é", {})
    assert reason(read(write(**odd), **PATHS, segments={"s": path})) == (
        f"the value has {named} in field {path!r}, which predictions.segments.s reads"
    )


@pytest.mark.parametrize("note", ["fine", SPOIL])
def test_well_known_types_beside_any_text(write, read, note):
    sent = {"at": {"seconds": 1000}, "price": {"value": b"\x19", "scale": 2}}
    value = write(note=note, wrapped={"value": "w"}, **sent)
    record = read(value, id="wrapped", score="price", time="at")
    assert (record.event_id, record.score, record.time_ms) == (b"w", 0.25, 1_000_000)
