"""confluent-kafka's own deserializers as `value_deserializer`, and a transform after a schema."""

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer

from tests.decode.examples import named
from tests.decode.messages import NOW_MS, message, reason
from tests.registry.producers import SCORED, avro_record, serializer
from tests.registry.server import LoopbackRegistry
from worker.config import Settings
from worker.core.decode import RegistryUnavailable
from worker.core.record import IGNORED, LABEL, PREDICTION
from worker.kafka.decoders import open_decoder
from worker.kafka.registry.fields import fields_by_subject


def decode(url, value):
    client = SchemaRegistryClient({"url": url, "max.retries": 0})
    theirs = AvroDeserializer(client, conf={"subject.name.strategy.type": "TOPIC"})
    settings = Settings.model_validate({"predictions": {"value_deserializer": named(theirs)}})
    return open_decoder(settings, PREDICTION).decode_messages([message(value)], NOW_MS)[0]


def test_an_outage_waits_and_an_unknown_schema_is_a_dead_letter():
    with LoopbackRegistry() as server:
        value, _ = serializer(server, "avro", SCORED)({"event_id": "e1", "score": 0.5})
        assert decode(server.url, value).score == 0.5
        assert "SchemaRegistryError" in reason(decode(server.url, b"\0\0\0\1\0" + value[5:]))
        for status in 401, 503:
            server.failure = status, b"away"
            with pytest.raises(RegistryUnavailable, match=f"HTTP {status}"):
                decode(server.url, value)
    with pytest.raises(RegistryUnavailable, match="ConnectError"):
        decode(server.url, value)


def test_a_transform_gets_the_schemas_fields(server, read):
    value, _ = serializer(server, "avro", SCORED)({"event_id": "e1", "score": 0.5})
    assert (
        read(value, transform=named(lambda it: {**it, "p": -it["score"]}), score="p").score == -0.5
    )


@pytest.mark.parametrize(("mark", "kind"), [("true", IGNORED), ("false", LABEL)])
def test_a_flattened_delete_in_avro(server, read, mark, kind):
    schema = avro_record("Row", **{"event_id": "string", "label": "int", "__deleted": "string"})
    value, _ = serializer(server, "avro", schema)({"event_id": "e", "label": 0, "__deleted": mark})
    assert read(value, side=LABEL).kind == kind


def test_each_topic_of_a_side_has_its_subjects():
    settings = Settings.model_validate({"labels": {"topic": ["eu", "us"], "id": "@key"}})
    read = {
        it: [field.text for field in own] for it, own in fields_by_subject(settings, LABEL).items()
    }
    assert read == {
        "eu-value": ["label"],
        "eu-key": ["@key"],
        "us-value": ["label"],
        "us-key": ["@key"],
    }
