"""Make the dead letters of a message, or of a row of a file, for which `message` is None.

However many of a batch's items are bad, its letters add up to a small multiple of its own size.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Final

from worker.core.decode.errors import Unusable
from worker.core.decode.parts import headers_of
from worker.core.record import MAX_DEAD_LETTER_BYTES, MAX_ITEMS, DeadLetter

_MOST_COPIES: Final = 3
_BYTES_A_LETTER: Final = 250  # about what one with no copy takes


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


def most_letters(message: Any) -> int:
    """How many of a batch's bad items get a letter. A row of a file is not copied, so all do."""
    if message is None:
        return MAX_ITEMS
    return _MOST_COPIES + len(message.value()) // _BYTES_A_LETTER


def item_letters(
    faults: Sequence[tuple[int, str]], more_rows: int, message: Any, topic: str, offset: int
) -> list[DeadLetter]:
    """A letter for each row and reason. The last also stands for `more_rows` that get none.

    Only the first few hold the message, and together no more than the largest dead letter does.
    """
    whole = dead_letter(Unusable(), message, topic, offset)
    copies = min(_MOST_COPIES, MAX_DEAD_LETTER_BYTES // max(1, whole.size()))
    bare = replace(whole, key=None, value=None, headers=(("copy_in_row", b"%d" % faults[0][0]),))
    letters = [
        replace(whole if number < copies else bare, reason=reason, row=row)
        for number, (row, reason) in enumerate(faults)
    ]
    return [*letters[:-1], replace(letters[-1], more_rows=more_rows)]
