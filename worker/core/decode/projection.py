"""Parse only those fields of a JSON object that the config's paths name.

Building objects is most of what parsing costs, and most of a record is features that nobody reads.
So the paths become a msgspec type, which checks the whole text and builds a pruned copy. Every
path finds the same in that copy as in the whole. For anything unusual, such as NaN or a list where
a path expects an object, it raises, and the value is parsed whole.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from types import GenericAlias
from typing import Any, Final, NamedTuple, TypeAlias, TypedDict

import msgspec

from worker.config.paths import Step, Where
from worker.core.decode.members import as_number, members_for

Steps: TypeAlias = tuple[Step, ...]

_PLAIN_NAME: Final = re.compile(r"[A-Za-z_]\w*", re.ASCII)


def projection_of(paths: Iterable[Steps]) -> Callable[[bytes], Any] | None:
    """A function from an object's text to its pruned copy. None if nothing can be pruned."""
    paths = list(paths)
    if not paths or not all(steps and isinstance(steps[0], str) for steps in paths):
        return None
    return msgspec.json.Decoder(_object_type(paths)).decode


class Flat(NamedTuple):
    """A projection to a struct, which is quicker to build and to read than a dict."""

    decode: Callable[[bytes], Any]
    kind: type
    members: dict[str, Any]  # by name, the descriptor that gets it; one that is missing is None


def flat_projection_of(paths: Collection[Steps]) -> Flat | None:
    """None unless each path is one plain name."""
    names = [name for name, *rest in paths if not rest and isinstance(name, str)]
    if len(names) < len(paths) or not all(map(_PLAIN_NAME.fullmatch, names)):
        return None
    slots = {f"member_{name}": name for name in names}
    kind = msgspec.defstruct("Pruned", [(it, Any, None) for it in slots], rename=slots, gc=False)
    members = {name: getattr(kind, slot) for slot, name in slots.items()}
    return Flat(msgspec.json.Decoder(kind).decode, kind, members)


def object_of(members: Mapping[str, Any], others: Any) -> Any:
    """The type of an object of which only these members are wanted.

    msgspec misses a `TypedDict`'s names that are not ASCII, so then all are read, as `others`.
    """
    if not all(map(str.isascii, members)):
        return GenericAlias(dict, (str, others))
    make: Any = TypedDict  # mypy reads a call by that name as a declaration
    return make("Pruned", dict(members), total=False)


def _object_type(paths: list[Steps]) -> Any:
    members: dict[str, list[Steps]] = defaultdict(list)
    for step, *rest in paths:
        for name in members_for(as_number(step)):
            members[name].append(tuple(rest) if name == step != "values" else ())
    return object_of({name: _type(rests) for name, rests in members.items()}, Any)


def _type(paths: list[Steps]) -> Any:
    """The type of a value that these paths go on from. Text may hold JSON, so it is kept."""
    if not all(paths):
        return Any
    kinds = {isinstance(as_number(steps[0]), str) for steps in paths}
    if kinds == {True}:
        return _object_type(paths) | str | None
    if kinds == {False}:
        rests = [steps[1:] for steps in paths]
        rests += [(steps[0].name,) for steps in paths if isinstance(steps[0], Where)]
        return GenericAlias(list, _type(rests)) | dict[str, Any] | str | None
    return Any
