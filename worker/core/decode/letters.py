"""Make the dead letters of a message, or of a row of a file, for which `message` is None."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from worker.core.decode.errors import Unusable
from worker.core.decode.parts import headers_of
from worker.core.record import MAX_DEAD_LETTER_BYTES, DeadLetter


def dead_letter(problem: Exception, message: Any, topic: str, offset: int) -> DeadLetter:
    """Even a failure that no reader foresaw must not stop the partition at every restart."""
    reason = str(problem)
    if not isinstance(problem, Unusable):
        reason = f"the record could not be read ({type(problem).__name__})"
    if message is None:
        return DeadLetter(reason, topic, 0, offset)
    place = message.topic(), message.partition(), offset
    content = message.key(), message.value(), tuple(headers_of(message))
    stamp = message.timestamp()[1]
    return DeadLetter(reason, *place, *content, stamp if stamp >= 0 else None).cut_to_fit()


def item_letters(
    faults: Sequence[tuple[int, str]], message: Any, topic: str, offset: int
) -> Iterator[DeadLetter]:
    """One for each row and reason. Each holds the whole message, until those copies add up to the
    size of the largest dead letter: a batch of bad items would otherwise cost its size squared.
    """
    whole = dead_letter(Unusable(), message, topic, offset)
    copies = max(1, MAX_DEAD_LETTER_BYTES // max(1, whole.size()))
    bare = replace(whole, key=None, value=None, headers=(("copy_in_row", b"%d" % faults[0][0]),))
    for number, (row, reason) in enumerate(faults):
        yield replace(whole if number < copies else bare, reason=reason, row=row)
