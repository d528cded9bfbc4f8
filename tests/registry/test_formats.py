"""Avro, Protobuf and JSON Schema records decode like their plain JSON twins."""

import json
import random
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

import pytest

from tests.decode.messages import NOW_MS, reason
from tests.registry.producers import SCORED, Outcome, Scored, avro_record, frame, serializer
from worker.core.record import DEAD_LETTER, LABEL, PREDICTION, unpack_route

FORMATS = [("avro", SCORED), ("protobuf", Scored), ("json", {"title": "Scored", "type": "object"})]


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize(("kind", "schema"), FORMATS)
def test_each_format_with_its_id_in_either_place(server, read, kind, schema, in_header):
    record = read(*serializer(server, kind, schema, in_header)({"event_id": "é1", "score": 0.75}))
    assert (record.kind, record.event_id, record.score) == (PREDICTION, "é1".encode(), 0.75)


@pytest.mark.parametrize(
    "release",
    [
        "7.0.0",
        "7.3.0",
        "7.4.8",
        "7.4.9",
        "7.5.7",
        "7.5.8",
        "7.6.0",
        "7.6.5",
        "7.7.1",
        "7.7.3",
        "7.8.1",
        "7.8.2",
        "7.9.0",
    ],
)
def test_each_format_from_each_release(server, read, release):
    server.release = tuple(map(int, release.split(".")))
    sent = {"event_id": "e1", "score": 0.75, "model": {"name": "fraud"}}
    bodies = [serializer(server, "protobuf", Scored)(sent)[0]]

    frame(server, avro_record("Model", name="string"), "model")
    references = [{"name": "Model", "subject": "model", "version": 1}]
    scored = avro_record("Scored", event_id="string", score="float", model="Model")
    bodies.append(frame(server, scored, references=references) + b"\x04e1\0\0\x40\x3f\x0afraud")

    # With a space first, it is not taken for JSON until the registry has said so.
    prefix = frame(server, {"type": "object"}, "json", schemaType="JSON")
    bodies.append(prefix + b" " + json.dumps(sent).encode())
    for body in bodies:
        record = read(body, model="model.name")
        assert (record.event_id, record.score) == (b"e1", 0.75)
        assert unpack_route(record.route) == ("fraud", {})


def test_plain_json_still_works_beside_a_registry(server, read):
    assert read({"score": 0.5}, key=b"e1", id="@key").event_id == b"e1"
    assert server.requests == 0


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize(
    ("kind", "schema", "key", "path"),
    [
        ("avro", "long", 42, "@key"),
        ("avro", avro_record("Key", id="string"), {"id": "42"}, "@key.id"),
        ("json", {"type": "string"}, "42", "@key"),
    ],
)
def test_keys(server, read, kind, schema, key, path, in_header):
    data, headers = serializer(server, kind, schema, in_header)(key, "key")
    assert read({"score": 1}, headers, data, id=path).event_id == b"42"


def test_avro_logical_types_and_unions(server, read):
    schema = avro_record(
        "Scored",
        event_id={"type": "string", "logicalType": "uuid"},
        score=["null", {"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 2}],
        at={"type": "long", "logicalType": "timestamp-micros"},
    )
    at = datetime.fromtimestamp(NOW_MS // 1000 - 1, UTC)
    sent = {"event_id": UUID(int=5), "score": Decimal("0.75"), "at": at}
    record = read(*serializer(server, "avro", schema)(sent), time="at")
    assert record.event_id.decode() == str(UUID(int=5))
    assert (record.score, record.time_ms) == (0.75, NOW_MS - 1000)


def test_an_avro_union_of_references(server, read):
    frame(server, avro_record("Scored", event_id="string", score="int"), subject="scored")
    references = [{"name": "Scored", "subject": "scored", "version": 1}]
    record = read(frame(server, ["string", "Scored"], references=references) + b"\x02\x04e1\x06")
    assert (record.event_id, record.score) == (b"e1", 3)


def test_protobuf_imports_maps_and_well_known_types(server, read):
    sent = {
        "event_id": "e1",
        "proba": [0.25, 0.75],
        "model": {"name": "fraud"},
        "at": {"seconds": 1000, "nanos": 5_000_000},
        "weight": {"value": 20},
        "tags": {"country": "FR"},
    }
    paths = {"score": "proba[1]", "model": "model.name", "time": "at", "weight": "weight"}
    record = read(
        *serializer(server, "protobuf", Scored)(sent), **paths, segments={"c": "tags.country"}
    )
    assert (record.score, record.time_ms, record.weight) == (0.75, 1_000_005, 20)
    assert unpack_route(record.route) == ("fraud", {"c": "FR"})


@pytest.mark.parametrize("in_header", [False, True])
def test_protobuf_defaults_are_values_unless_the_field_is_optional(server, read, in_header):
    sent = serializer(server, "protobuf", Outcome, in_header)({"event_id": 2**64 - 1})
    record = read(*sent, side=LABEL)
    assert (record.kind, record.event_id, record.positive) == (LABEL, b"%d" % (2**64 - 1), False)
    assert read(*sent, side=LABEL, label="verdict", positive="OK", negative="FRAUD").positive
    assert "missing" in reason(read(*sent, side=LABEL, label="checked"))


@pytest.mark.parametrize(("kind", "schema"), FORMATS)
def test_damaged_bodies_never_raise(server, read, kind, schema):
    data, _ = serializer(server, kind, schema)({"event_id": "e1", "score": 0.75})
    rng = random.Random(kind)
    kinds = set()
    for _ in range(500):
        start = rng.randrange(5, len(data))
        body = data[:start] + rng.randbytes(rng.randrange(3)) + data[start + rng.randrange(3) :]
        kinds.add(read(body).kind)
    assert kinds == {PREDICTION, DEAD_LETTER}


@pytest.mark.parametrize("header", [b"", b"\0\0", b"\1" + bytes(8), b"12345"])
def test_a_damaged_header_is_a_dead_letter(read, header):
    assert "no schema ID" in reason(read(b"\x04e1", [("__value_schema_id", header)]))


def test_a_schema_that_cannot_be_read_is_named(server, read):
    assert "schema 1, which cannot be read" in reason(read(frame(server, {"type": "?"}) + b"x"))


def test_avro_nested_without_end_is_a_dead_letter(server, read):
    prefix = frame(server, avro_record("Node", score="int", next=["null", "Node"]))
    assert read(prefix + b"\x06\x02\x00\x00", id="score").event_id == b"3"
    assert "RecursionError" in reason(read(prefix + b"\x00\x02" * 400_000))


@pytest.mark.parametrize("items", ["null", avro_record("Empty")])
def test_an_endless_avro_array_is_a_dead_letter(server, read, items):
    prefix = frame(server, {"type": "array", "items": items})
    assert "can only be empty" in reason(read(prefix + b"\xfe" + b"\xff" * 7 + b"\x7f"))
