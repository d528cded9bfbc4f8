"""Descriptors made from text, held to those that protoc made of Google's own files."""

import importlib
from pathlib import Path

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool

from worker.kafka.registry.protobuf_source import parse_proto


def load(file, pool=None):
    pool = pool or descriptor_pool.DescriptorPool()
    for name in file.dependency:
        known = descriptor_pool.Default().FindFileByName(name).serialized_pb
        load(descriptor_pb2.FileDescriptorProto.FromString(known), pool)
    return pool.Add(file)


def shape(messages):
    return {
        name: (
            {it.name: field_shape(it) for it in message.fields},
            shape({it.name: it for it in message.nested_types if not it.GetOptions().map_entry}),
        )
        for name, message in messages.items()
    }


def field_shape(field):
    kind = field.message_type
    if kind and kind.GetOptions().map_entry:
        return field.number, [field_shape(it) for it in kind.fields]
    values = field.enum_type and [(it.name, it.number) for it in field.enum_type.values]
    rivals = field.containing_oneof and [it.name for it in field.containing_oneof.fields]
    facts = field.number, field.type, field.is_repeated, field.has_presence
    return facts, kind and kind.full_name, values, rivals


@pytest.mark.parametrize(
    "name", ["rpc.error_details", "api.distribution", "api.metric", "api.http", "type.datetime"]
)
def test_it_agrees_with_protoc(name):
    module = importlib.import_module(f"google.{name}_pb2")
    file = parse_proto(Path(module.__file__.replace("_pb2.py", ".proto")).read_text())
    file.name = "parsed.proto"
    expected = shape(module.DESCRIPTOR.message_types_by_name)
    assert shape(load(file).message_types_by_name) == expected != {}


def test_what_else_a_registry_may_hold():
    file = parse_proto("""
        option java_package = "http://not.a/comment/*";
        enum Kind { option allow_alias = true; A = 0; ALSO_A = 0; B = -1; reserved 5 to max; }
        message Row {
          reserved 9, 20 to 30; extensions 100 to max;
          required /* anywhere */ Kind message = 1 [(rules).kind = {in: [0, 1] note: "}"}];
          repeated .Row.TagsEntry tags = 2;
          message TagsEntry {
            option map_entry = true; optional string key = 1; optional string value = 2;
          }
          optional group Old = 3 { optional int32 n = 4; }
          oneof choice { string optional = 5; };
        }
        extend Row { optional int32 more = 100; }
        service Rows { rpc Get (Row) returns (stream Row) {} }""")
    file.name = "parsed.proto"
    fields = load(file).message_types_by_name["Row"].fields_by_name
    assert list(fields) == ["message", "tags", "optional"]
    assert [value.number for value in fields["message"].enum_type.values] == [0, 0, -1]
    assert fields["tags"].message_type.GetOptions().map_entry
