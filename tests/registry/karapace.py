"""The stand-in registry with Karapace's answers, as its release 6.2 and its source give them."""

import base64

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

from tests.registry.server import LoopbackRegistry


class Karapace(LoopbackRegistry):
    """`sources` has the text that it holds of each Protobuf file, by the file's name.

    The login may not read the subjects in `hidden`.
    """

    def __init__(self, sources):
        super().__init__()
        self.sources = dict(sources)
        self.hidden = set()

    def _under(self, subject, key, value):
        return None if subject in self.hidden else super()._under(subject, key, value)

    def _by_id(self, number, _):
        found = super()._by_id(number, "")
        return None if found and found["subject"] in self.hidden else found

    def _formatted(self, schema, serialized):
        if schema.get("schemaType") != "PROTOBUF":
            return 200, schema
        file = FileDescriptorProto.FromString(base64.b64decode(schema["schema"]))
        if not serialized:
            return 200, schema | {"schema": self.sources[file.name]}
        if any(not it["name"].startswith("google/") for it in schema.get("references") or ()):
            return 500, b"Internal Server Error"
        for message in file.message_type:
            as_written(message, file.syntax == "proto3")
        return 200, schema | {"schema": base64.b64encode(file.SerializeToString()).decode()}


def as_written(message, is_proto3):
    """Its descriptors repeat the text's words, where protoc would make types and oneofs."""
    entries = {it.name: it for it in message.nested_type if it.options.map_entry}
    for entry in entries.values():
        message.nested_type.remove(entry)
    for field in message.field:
        if field.proto3_optional:
            field.ClearField("oneof_index")
            del message.oneof_decl[-1]
        elif not is_proto3 and field.label == field.LABEL_OPTIONAL:
            field.proto3_optional = True
        elif entry := entries.get(field.type_name.rpartition(".")[2]):
            key, value = (it.type_name or scalar_name(it.type) for it in entry.field)
            field.ClearField("type")
            field.label, field.type_name = field.LABEL_OPTIONAL, f"map<{key}, {value}>"
    for nested in message.nested_type:
        as_written(nested, is_proto3)


def scalar_name(number):
    return FieldDescriptorProto.Type.Name(number).removeprefix("TYPE_").lower()
