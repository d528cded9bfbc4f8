"""An ID means what it means in the context of its topic's subject."""

from uuid import UUID

import pytest

from tests.decode.messages import message, reason
from tests.registry.producers import SCORED, Scored, avro_body, avro_record, frame, serializer
from tests.registry.waiting import patiently
from worker.check.paths import places_in
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.record import LABEL, PREDICTION, unpack_route
from worker.kafka.registry import open_registry

SENT = {"event_id": "e1", "score": 0.75}
BODY = avro_body(SCORED, SENT)
DECOY = avro_record("Decoy", event_id="string", other="double")


def test_each_topic_has_its_own_context(server, read):
    labelled = avro_record("Label", event_id="string", label="double")
    prefix = frame(server, DECOY)
    assert frame(server, SCORED, ":.a:predictions-value") == prefix
    assert frame(server, labelled, ":.b:labels-value") == prefix
    assert read(prefix + BODY).score == 0.75
    record = read(prefix + avro_body(labelled, {"event_id": "e1", "label": 1}), side=LABEL)
    assert (record.kind, record.positive) == (LABEL, True)


@pytest.mark.parametrize(
    ("schema", "key", "path"),
    [
        ("string", "k1", "@key"),
        (avro_record("Key", id="string"), {"id": "k1"}, "@key.id"),
        # Either body fits both schemas.
        (avro_record("Key", id="string", score="double"), {"id": "k1", "score": 9}, "@key.id"),
    ],
)
def test_key_and_value_have_one_id_in_two_contexts(server, read, schema, key, path):
    prefix = frame(server, SCORED, ":.a:predictions-value")
    assert frame(server, schema, ":.b:predictions-key") == prefix
    record = read(prefix + BODY, key=prefix + avro_body(schema, key), id=path)
    assert (record.event_id, record.score) == (b"k1", 0.75)


def test_a_body_that_could_mean_two_things_is_not_guessed_at(server, read):
    prefix = frame(server, avro_record("Value", score="int", id="int"), ":.a:predictions-value")
    frame(server, avro_record("Key", id="int", score="int"), ":.b:predictions-key")
    body = prefix + b"\2\4"
    record = read(body, key=body, id="@key.id", weight="id")
    assert "fits two schemas that have the ID 1" in reason(record)


def test_a_key_is_not_read_with_the_default_contexts_schema(server, read):
    frame(server, "bytes")
    frame(server, "int")
    key = frame(server, "long", ":.a:predictions-key") + b"\0"
    value = frame(server, SCORED, ":.a:predictions-value") + BODY
    assert read(value, key=key, id="@key").event_id == b"0"


@pytest.mark.parametrize("context", ["", ".a"])
@pytest.mark.parametrize("subject", ["predictions-value", "Scored", "predictions-Scored"])
def test_any_naming_strategy_in_the_urls_context(server, read, context, subject):
    if context:
        frame(server, DECOY, "predictions-value")
        server.url += f"/contexts/{context}"
    prefix = frame(server, SCORED, f":{context}:{subject}" if context else subject)
    assert read(prefix + BODY).score == 0.75


@pytest.mark.parametrize("found_by", ["subject", "url", "guid"])
def test_references_stay_in_their_context_unless_they_name_another(server, read, found_by):
    def refer(name):
        return [{"name": name.rpartition(":")[2], "subject": name, "version": 1}]

    for name in "Inner", "Outer", "Leaf":
        frame(server, avro_record(name, wrong="int"), name)
    frame(server, avro_record("Leaf", score="double"), ":.b:Leaf")
    frame(server, avro_record("Inner", c="Leaf"), ":.b:Inner", references=refer("Leaf"))
    frame(server, avro_record("Outer", b="Inner"), ":.a:Outer", references=refer(":.b:Inner"))
    schema = avro_record("Scored", event_id="string", a="Outer")
    subject = ":.a:Scored" if found_by == "url" else ":.a:predictions-value"
    prefix, headers = frame(server, schema, subject, references=refer("Outer")), None
    if found_by == "url":
        server.url += "/contexts/.a"
    elif found_by == "guid":
        prefix, headers = (
            b"",
            [("__value_schema_id", b"\1" + UUID(server.schemas[-1]["guid"]).bytes)],
        )
    assert read(prefix + BODY, headers, score="a.b.c.score").score == 0.75


@pytest.mark.parametrize("release", [(7, 6, 0), (7, 9, 0)])
def test_protobuf_imports_in_a_context(server, read, release):
    server.release = release
    frame(server, DECOY, "test/model.proto")
    write = serializer(server, "protobuf", Scored, topic="predictions", context=".a")
    record = read(*write(SENT | {"model": {"name": "fraud"}}), model="model.name")
    assert (record.score, unpack_route(record.route)) == (0.75, ("fraud", {}))


@pytest.mark.parametrize("forbidden", ["subject=", r"ids/\d+/versions"])
def test_a_login_that_may_only_fetch_schemas_is_enough(server, read, forbidden):
    server.forbidden = forbidden
    frame(server, SCORED, "Scored")
    prefix = frame(server, "Scored", references=[{"name": "Scored", "subject": "Scored"}])
    assert read(prefix + BODY).score == 0.75


def test_the_check_finds_fields_in_a_key_that_no_path_reads(server):
    value = frame(server, SCORED, ":.a:predictions-value") + BODY
    key = frame(server, avro_record("Key", id="int"), ":.a:predictions-key") + b"\6"
    settings = Settings.model_validate({"registry": {"url": server.url}})
    registry = open_registry(settings, PREDICTION, sampling=True)
    places = patiently(places_in, [message(value, key)], Decoder(settings, PREDICTION, registry))
    assert places == {"event_id": ["e1"], "score": [0.75], "@key.id": [3]}
