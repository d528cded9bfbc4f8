"""Paths: where in a message a field is found.

    a.b[0].c                    into the value; [-1] is the last item, and "$." may lead
    outputs[name=proba].data    the first item of a list whose field has that value
    p[*].score, data[1::2]      each item of a list, or of a slice of it, as in Python
    ["a.b"].c                   a name with a dot or a bracket in it
    @value, @key, @key.id       the whole value, the whole key, or into the key
    @header.ce_id               a header; all that follows the dot is its name
    @header["meta"].id          into a header
    @topic                      the name of the message's topic

Any other name that starts with "@", such as Logstash's "@timestamp", is an ordinary field.
"""

import json
import re
from collections.abc import Sequence
from typing import Final, Literal, NamedTuple, TypeAlias

MAX_PATH_LENGTH: Final = 1024


class Where(NamedTuple):
    """The step to the first item of a list whose field `name` has this value."""

    name: str
    value: str


class Each(NamedTuple):
    """The step to every item of a slice of a list. It makes a message a batch."""

    start: int | None = None
    stop: int | None = None
    stride: int = 1

    def of(self, length: int) -> range:
        return range(length)[self.start : self.stop : self.stride]


Step: TypeAlias = str | int | Where | Each
MessagePart: TypeAlias = Literal["value", "key", "header", "topic"]


class FieldPath(NamedTuple):
    """A parsed path. A header's name is its first step."""

    part: MessagePart
    steps: tuple[Step, ...]

    @property
    def spreads(self) -> bool:
        """Whether it finds a value for each item of a batch."""
        return any(isinstance(step, Each) for step in self.steps)


_ROOT: Final = re.compile(r"(@value|@key|@headers?|@topic\Z|\$)(?=[.\[]|\Z)")
_NAME: Final = r"[^.\[\]]+"
_QUOTED: Final = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_INDEX: Final = r"-?[0-9]{1,9}"
_SLICE: Final = rf"(?P<start>{_INDEX})?:(?P<stop>{_INDEX})?(?::(?P<stride>[1-9][0-9]{{0,8}})?)?"
_STEP: Final = re.compile(
    rf"\.(?P<name>{_NAME})"
    rf"|\[(?P<index>{_INDEX})\]"
    rf"|\[(?P<each>\*|{_SLICE})\]"
    rf"|\[(?P<quoted>{_QUOTED})\]"
    rf"""|\[(?P<field>[\w -]+)=(?P<wanted>{_QUOTED}|[^\[\]"'=]+)\]"""
)


def parse_path(text: str) -> FieldPath:
    """Raises ValueError, with the place where the text stops being a path."""
    if not 0 < len(text) <= MAX_PATH_LENGTH:
        raise ValueError(f'must be a path of 1 to {MAX_PATH_LENGTH} characters, such as "a.b[0]"')
    match = _ROOT.match(text)
    if match is None:
        return FieldPath("value", _parse_steps(text if text[0] == "[" else f".{text}", text))
    root, rest = match[0], text[match.end() :]
    if root == "@topic":
        return FieldPath("topic", ())
    if not root.startswith("@header"):
        return FieldPath("key" if root == "@key" else "value", _parse_steps(rest, text))
    steps = (rest[1:],) if rest.startswith(".") else _parse_steps(rest, text)
    if not steps or not steps[0] or not isinstance(steps[0], str):
        raise ValueError('must name a header, as in "@header.ce_id"')
    return FieldPath("header", steps)


def format_path(part: MessagePart, steps: Sequence[Step]) -> str:
    """The text that `parse_path` reads as this path."""
    if part == "header":
        name, inner = steps[0], "".join(map(_format_step, steps[1:]))
        return f"@header[{_quote(name)}]{inner}" if inner else f"@header.{name}"
    text = "".join(map(_format_step, steps))
    bare = text.removeprefix(".")
    return bare if part == "value" and bare and not _ROOT.match(bare) else f"@{part}{text}"


def _parse_steps(rest: str, whole: str) -> tuple[Step, ...]:
    steps: list[Step] = []
    position = 0
    while position < len(rest):
        match = _STEP.match(rest, position)
        if match is None:
            column = max(1, len(whole) - len(rest) + position + 1)
            raise ValueError(
                f"{whole!r} is not a path from character {column} on; "
                'write names with dots between them and indexes in brackets, as in "a.b[0].c"'
            )
        if match["name"]:
            steps.append(match["name"])
        elif match["index"]:
            steps.append(int(match["index"]))
        elif match["each"]:
            if any(isinstance(step, Each) for step in steps):
                raise ValueError(f"{whole!r} may have only one [*] or slice")
            start, stop = (int(it) if it else None for it in match.group("start", "stop"))
            steps.append(Each(start, stop, int(match["stride"] or 1)))
        elif match["quoted"]:
            steps.append(_unquote(match["quoted"]))
        else:
            steps.append(Where(match["field"].strip(), _unquote(match["wanted"].strip())))
        position = match.end()
    return tuple(steps)


def _format_step(step: Step) -> str:
    if isinstance(step, Where):
        return f"[{step.name or ' '}={_quote(step.value)}]"
    if isinstance(step, Each):
        bounds = ":".join("" if it is None else str(it) for it in step)
        return "[*]" if step == Each() else f"[{bounds.removesuffix(':1')}]"
    if isinstance(step, int):
        return f"[{step}]"
    return f".{step}" if re.fullmatch(_NAME, step) else f"[{_quote(step)}]"


def _quote(name: Step) -> str:
    return json.dumps(name, ensure_ascii=False)


def _unquote(text: str) -> str:
    if text.startswith('"'):
        return str(json.loads(text, strict=False))
    return text[1:-1] if text.startswith("'") else text
