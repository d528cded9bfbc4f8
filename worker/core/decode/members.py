"""Which of an object's members a step of a path may look at. No others need be parsed."""

import re
from typing import Final

from worker.config.paths import Step

VECTOR: Final = ("values", "indices", "size")  # as Spark stores one

_NUMBER: Final = re.compile(r"0|-?[1-9][0-9]{0,8}")


def as_number(step: Step) -> Step:
    """A name such as "1" is the same step as the index."""
    return int(step) if isinstance(step, str) and _NUMBER.fullmatch(step) else step


def members_for(step: Step) -> tuple[str, ...]:
    if isinstance(step, int):
        return str(step), f"{step}.0", *VECTOR
    if not isinstance(step, str) or step == "values":
        return VECTOR
    return ("data", "encoding") if step == "data" else (step,)
