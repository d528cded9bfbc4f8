"""A side's several topics, each with a schema of its own, and `@topic` as a segment."""

from tests.decode.messages import decode, message, reason
from tests.registry.producers import avro_record, serializer
from tests.registry.waiting import patiently
from worker.config import Settings
from worker.core.record import PREDICTION, unpack_route
from worker.kafka.registry import open_registry

SCHEMAS = {
    "eu": avro_record("Scored", event_id="string", score="double", other="double"),
    "us": avro_record("Scored", event_id="string", other="double", score="double"),
}
TABLE = {"topic": list(SCHEMAS), "segments": {"region": "@topic"}}


def read_each(server, contexts):
    sent = []
    for (topic, schema), context in zip(SCHEMAS.items(), contexts, strict=True):
        write = serializer(server, "avro", schema, False, topic, context)
        value, headers = write({"event_id": "a", "score": 0.25, "other": 0.75})
        sent.append(message(value, None, headers, topic=topic))
    settings = Settings.model_validate({"registry": {"url": server.url}, "predictions": TABLE})
    registry = open_registry(settings, PREDICTION)
    return [patiently(decode, PREDICTION, it, TABLE, registry) for it in sent]


def test_each_topic_is_read_by_its_own_schema_and_names_a_segment(server):
    read = [(it.score, unpack_route(it.route)[1]) for it in read_each(server, [".all", ".all"])]
    assert read == [(0.25, {"region": "eu"}), (0.25, {"region": "us"})]


def test_a_body_that_fits_two_topics_schemas_of_one_id_is_refused_with_the_remedy(server):
    for record in read_each(server, [".eu", ".us"]):
        assert reason(record).endswith("in one context, with its side's other topics")
