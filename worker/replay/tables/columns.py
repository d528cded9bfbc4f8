"""Find the column that a configured path means.

An exact name wins. Failing that, case, spaces and punctuation do not count, so `event_id` finds
"Event ID". A path such as `a.b[0]` finds a flattened column ("a.b[0]", "a_b_0") or goes on into
the nested values of column "a". `@key` and `@header.name` find the columns "key" and "name".
When two columns fit equally well, neither is chosen.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

from worker.config.paths import Step, format_path, parse_path
from worker.config.spelling import normalized

MAX_TITLE_LINES: Final = 100  # above a header

_MAX_NAMES_SHOWN: Final = 12
_MAX_NAME_CHARACTERS: Final = 40
# Without its marks, the last item would be mistaken for the second, and all items for their list.
_LOST_IN_LOOSE: Final = re.compile(r"\[(-|\*|[0-9]*:)")


class Column(NamedTuple):
    """A column, and the steps that are left to take inside its values."""

    name: str
    steps: tuple[Step, ...] = ()

    @property
    def path(self) -> str:
        return format_path("value", (self.name, *self.steps))


def matching_columns(path: str, names: Sequence[str]) -> list[Column]:
    """The columns that fit `path` best: one if all is well."""
    spellings = list(_spellings(path))
    for wanted, steps in spellings:
        if wanted in names:
            return [Column(name, steps) for name in names if name == wanted]
    loose_names = [_loose(name) for name in names]
    for wanted, steps in spellings:
        if not _LOST_IN_LOOSE.search(wanted) and (loose := _loose(wanted)) and loose in loose_names:
            pairs = zip(names, loose_names, strict=True)
            return [Column(name, steps) for name, other in pairs if other == loose]
    return []


def count_found(paths: Sequence[str], names: Sequence[str]) -> int:
    return sum(bool(matching_columns(path, names)) for path in paths)


def positional_names(count: int) -> list[str]:
    """For columns that have no header. They are the paths that a config names them by."""
    return [f"[{index}]" for index in range(count)]


def are_numbered(cells: Sequence[str]) -> bool:
    """Whether a first row is the header that pandas gives columns that have no names."""
    names = [cell.strip(" []") for cell in cells if cell]
    return len(names) > 1 and names == [str(number) for number in range(len(names))]


def list_names(names: Sequence[str]) -> str:
    """Column names for a message, however many and whatever they hold."""
    shown = ", ".join(repr(name[:_MAX_NAME_CHARACTERS]) for name in names[:_MAX_NAMES_SHOWN])
    more = len(names) - _MAX_NAMES_SHOWN
    return f"{shown} and {more} more" if more > 0 else shown


def _spellings(path: str) -> Iterator[tuple[str, tuple[Step, ...]]]:
    """Each name that the path's column could have, longest first, with the steps left over."""
    part, steps = parse_path(path)
    shortest = 0 if part == "key" or not steps else 1
    for length in range(len(steps), shortest - 1, -1):
        if length == 1 and part != "key" and isinstance(steps[0], str):
            yield steps[0], steps[1:]
        yield format_path(part, steps[:length]), steps[length:]


def _loose(name: str) -> str:
    return "".join(filter(str.isalnum, normalized("NFKC", name).casefold()))
