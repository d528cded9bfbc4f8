"""Where a new group's inputs begin, and which records it must leave out because of that.

Retention deletes each partition's oldest records on its own, so one topic often reaches further
back than the other:

    predictions   |--------- left out ---------|---------------->
    labels                  (deleted)          |---------------->

A prediction from that stretch may have lost its label, and would count as a negative or as a miss.
"""

from collections.abc import Sequence
from typing import NamedTuple

from worker.config.settings import JoinSettings
from worker.core.record import NO_TIME


class Beginning(NamedTuple):
    """The times at which one partition of a new group begins. By default nothing is missing."""

    first_prediction_ms: int = NO_TIME  # earlier predictions are left out
    first_label_ms: int = NO_TIME  # and earlier labels
    whole_from_ms: int = NO_TIME  # from here on, neither topic lacks a record
    orphans_until_ms: int = NO_TIME  # until here, a label's prediction may be among the missing


def plan_beginning(
    join: JoinSettings, missing_until_ms: Sequence[int], oldest_prediction_ms: int
) -> Beginning:
    """`missing_until_ms` has, for each side, the latest time that a missing record can have.

    `oldest_prediction_ms` is that of the oldest one left, if some are missing. Each is `NO_TIME`
    where nothing is.
    """
    predictions_ms, labels_ms = missing_until_ms
    # Pairs that settle enter in the predictions' order, so each must have had its chance of a
    # label. Others enter as their labels come, so every prediction that can still get one helps.
    first_prediction_ms = labels_ms if join.settles else _shift(labels_ms, -join.max_delay)
    # A label may come before its prediction. Without it, that could pass for a negative.
    lead_ms = join.max_delay if join.on_timeout == "negative" else join.grace
    return Beginning(
        first_prediction_ms,
        _shift(max(first_prediction_ms, oldest_prediction_ms), -lead_ms),
        max(missing_until_ms),
        _shift(max(first_prediction_ms, predictions_ms), join.max_delay),
    )


def latest_before(times_ms: Sequence[int]) -> int:
    """Given a partition's first times in offset order, the latest that one before them can be.

    It takes the records before them to be no further out of order than these are.
    """
    newest_ms, disorder_ms = times_ms[0], 0
    for time_ms in times_ms:
        newest_ms = max(newest_ms, time_ms)
        disorder_ms = max(disorder_ms, newest_ms - time_ms)
    return min(times_ms) + disorder_ms


def _shift(time_ms: int, by_ms: int) -> int:
    return NO_TIME if time_ms == NO_TIME else time_ms + by_ms
