"""Messages as confluent-kafka's own serializers write them."""

import io
import json

import fastavro
from confluent_kafka.schema_registry import (
    SchemaRegistryClient,
    header_schema_id_serializer,
    prefix_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format


def avro_record(name, /, **fields):
    fields = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": fields}


SCORED = avro_record("Scored", event_id="string", score="double")

_FILES = [
    """name: "test/model.proto" package: "test" syntax: "proto3"
    message_type { name: "Model" field { name: "name" number: 1 type: TYPE_STRING } }""",
    """name: "test/events.proto" package: "test" syntax: "proto3"
    dependency: ["test/model.proto", "google/protobuf/timestamp.proto",
                 "google/protobuf/wrappers.proto"]
    enum_type { name: "Verdict" value { name: "OK" number: 0 } value { name: "FRAUD" number: 1 } }
    message_type { name: "Scored"
      field { name: "event_id" number: 1 type: TYPE_STRING }
      field { name: "score" number: 2 type: TYPE_DOUBLE }
      field { name: "model" number: 3 type_name: ".test.Model" }
      field { name: "at" number: 4 type_name: ".google.protobuf.Timestamp" }
      field { name: "weight" number: 5 type_name: ".google.protobuf.DoubleValue" }
      field { name: "proba" number: 6 type: TYPE_FLOAT label: LABEL_REPEATED }
      field { name: "tags" number: 7 type_name: ".test.Scored.TagsEntry" label: LABEL_REPEATED }
      nested_type { name: "TagsEntry" options { map_entry: true }
        field { name: "key" number: 1 type: TYPE_STRING }
        field { name: "value" number: 2 type: TYPE_STRING } } }
    message_type { name: "Feedback" nested_type { name: "Outcome"
      field { name: "event_id" number: 1 type: TYPE_UINT64 }
      field { name: "label" number: 2 type: TYPE_BOOL }
      field { name: "verdict" number: 3 type_name: ".test.Verdict" }
      field { name: "checked" number: 4 type: TYPE_BOOL oneof_index: 0 proto3_optional: true }
      oneof_decl { name: "_checked" } } }""",
]
for _file in _FILES:
    descriptor_pool.Default().Add(text_format.Parse(_file, descriptor_pb2.FileDescriptorProto()))
Scored, Outcome = (
    message_factory.GetMessageClass(descriptor_pool.Default().FindMessageTypeByName(name))
    for name in ("test.Scored", "test.Feedback.Outcome")
)


def frame(server, schema, subject="s", **more):
    """Register a schema, and return the prefix of its bodies."""
    return server.register(subject, {"schema": json.dumps(schema), **more})["id"].to_bytes(5)


def avro_body(schema, document):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, document)
    return stream.getvalue()


def serializer(server, kind, schema, in_header=False, topic="in", context=None):
    """A function from a document to its bytes and headers."""
    client = SchemaRegistryClient({"url": server.url + (f"/contexts/{context}" if context else "")})
    frame = header_schema_id_serializer if in_header else prefix_schema_id_serializer
    conf = {"schema.id.serializer": frame, "subject.name.strategy.type": "TOPIC"}
    if kind == "protobuf":
        write = ProtobufSerializer(schema, client, conf)
    elif kind == "avro":
        write = AvroSerializer(client, json.dumps(schema), conf=conf)
    else:
        write = JSONSerializer(json.dumps(schema), client, conf=conf)

    def serialize(document, part="value"):
        target = SerializationContext(topic, part, [])
        data = write(schema(**document) if kind == "protobuf" else document, target)
        return data, target.headers

    return serialize
