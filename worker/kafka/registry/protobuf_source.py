"""Make a descriptor from the text of a .proto file, for a registry that serves none that works.

It keeps what reading a body needs. Fields of extensions and of groups are left unknown, and type
names stay as written, for the descriptor pool to resolve.
"""

import re
import threading
from collections.abc import Iterable
from typing import Any, Final

from antlr4.error.ErrorListener import ErrorListener
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from proto_schema_parser import ast
from proto_schema_parser.parser import Parser

_SCALARS: Final = {
    name.removeprefix("TYPE_").lower(): number
    for name, number in FieldDescriptorProto.Type.items()
    if name not in ("TYPE_GROUP", "TYPE_MESSAGE", "TYPE_ENUM")
}
# The parser takes comments only between statements, and protoc anywhere.
_STRING_OR_COMMENT: Final = re.compile(
    r"""("(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')|//[^\n]*|/\*.*?\*/""", re.DOTALL
)

_parsing = threading.Lock()  # all parsers share their caches


def parse_proto(source: str) -> Any:
    """A `FileDescriptorProto` with no name. Raises ValueError with the reason."""
    bare = _STRING_OR_COMMENT.sub(lambda it: it[1] or " " + "\n" * it[0].count("\n"), source)
    with _parsing:
        parsed = Parser(setup_lexer=_stop_at_errors, setup_parser=_stop_at_errors).parse(bare)
    if parsed.edition:
        raise ValueError("Protobuf editions are read only from a descriptor")
    file = FileDescriptorProto(syntax=parsed.syntax or "proto2")
    for element in parsed.file_elements:
        if isinstance(element, ast.Package):
            file.package = element.name
        elif isinstance(element, ast.Import):
            file.dependency.append(element.name)
    _add_types(parsed.file_elements, file.message_type, file.enum_type, file.syntax)
    return file


def _add_types(elements: Iterable[object], messages: Any, enums: Any, syntax: str) -> None:
    for element in elements:
        if isinstance(element, ast.Message):
            _fill_message(messages.add(name=element.name), element.elements, syntax)
        elif isinstance(element, ast.Enum):
            enum = enums.add(name=element.name)
            for value in element.elements:
                if isinstance(value, ast.EnumValue):
                    enum.value.add(name=value.name, number=value.number)
            enum.options.allow_alias = len({it.number for it in enum.value}) < len(enum.value)


def _fill_message(message: Any, elements: Iterable[object], syntax: str) -> None:
    # A body names its type by its place among those that the text declares, so maps' come last.
    _add_types(elements, message.nested_type, message.enum_type, syntax)
    for element in elements:
        match element:
            case ast.Option(name="map_entry", value=True):
                message.options.map_entry = True
            case ast.OneOf():
                _add_oneof(message, element.name, element.elements)
            case ast.Field(cardinality=ast.FieldCardinality.OPTIONAL) if syntax == "proto3":
                _add_oneof(message, f"optional_{element.number}_", [element])  # so it can be unset
            case ast.Field():
                repeated = element.cardinality == ast.FieldCardinality.REPEATED
                _add_field(message, element.name, element.number, element.type, repeated)
            case ast.MapField():
                entry = message.nested_type.add(name=f"Map{element.number}_Entry")
                entry.options.map_entry = True
                _add_field(entry, "key", 1, element.key_type)
                _add_field(entry, "value", 2, element.value_type)
                _add_field(message, element.name, element.number, entry.name, repeated=True)


def _add_oneof(message: Any, name: str, elements: Iterable[object]) -> None:
    if fields := [element for element in elements if isinstance(element, ast.Field)]:
        for field in fields:
            added = _add_field(message, field.name, field.number, field.type)
            added.oneof_index = len(message.oneof_decl)
        message.oneof_decl.add(name=name)


def _add_field(message: Any, name: str, number: int, kind: str, repeated: bool = False) -> Any:
    typed = {"type": _SCALARS[kind]} if kind in _SCALARS else {"type_name": "".join(kind.split())}
    label = "LABEL_REPEATED" if repeated else "LABEL_OPTIONAL"
    return message.field.add(name=name, number=number, label=label, **typed)


class _Raising(ErrorListener):  # type: ignore[misc]
    """A listener that makes the parser raise at a syntax error."""

    def syntaxError(self, _: object, __: object, line: int, *___: object) -> None:
        raise ValueError(f"line {line} is not Protobuf")


def _stop_at_errors(recognizer: Any) -> None:
    """Left alone, it prints them and guesses at the rest."""
    recognizer.removeErrorListeners()
    recognizer.addErrorListener(_Raising())
