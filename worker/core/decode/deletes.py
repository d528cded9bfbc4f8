"""Tell the records that only say that a row is gone, in JSON's, Connect's or Debezium's way.

A flattened delete looks like any row but for a mark, so every record is looked at for one. The
other kinds lack the fields, and are looked for only among the records that cannot be used.
"""

from typing import Any, Final

from msgspec import Struct, structs

from worker.config.inputs import InputSettings
from worker.config.paths import parse_path
from worker.config.spelling import spelling_of
from worker.core.decode.outline import Outline

MARKS: Final = ("__deleted", "__op")


def reads_marks(table: InputSettings) -> bool:
    """Whether a path names one. The config then says itself what a delete means."""
    return any(step in MARKS for _, path in table.paths() for step in parse_path(path).steps)


def is_marked_deleted(document: object) -> bool:
    members = _members(document) or {}
    return _has_mark(members) or _has_mark(_members(members.get("payload")) or {})


def is_deletion(document: object, raw_value: object) -> bool:
    members = _members(document)
    if members is None:
        return isinstance(raw_value, bytes | str) and raw_value in (b"null", "null")
    if "schema" in members and "payload" in members:
        if members["payload"] is None:
            return True
        members = _members(members["payload"])
    return members is not None and members.get("op") in ("d", "t") and members.get("after") is None


def _has_mark(members: dict[str, Any]) -> bool:
    deleted = members.get("__deleted")
    if deleted is not None and deleted != "false" and spelling_of(deleted) == "1":
        return True
    return members.get("__op") in ("d", "t")


def _members(node: object) -> dict[str, Any] | None:
    """At least those that tell a deletion, or None if it is no object."""
    if isinstance(node, dict):
        return node
    if isinstance(node, Outline):
        return node.members(("schema", "payload", "op", "after", *MARKS))
    if isinstance(node, Struct):
        return dict(zip(node.__struct_encode_fields__, structs.astuple(node), strict=True))
    return None
