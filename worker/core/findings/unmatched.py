"""Labels that find no prediction, though theirs should have been read.

Healthy input has unmatched labels at both ends: of predictions from before the first that was read,
and of those still to come. So a label is judged only on one of these grounds:

- By the delays of its class's pairs, its prediction would lie between those ends.
- Its ID is written as no prediction's is.
- The other classes have the same delays and lose none, so the ends do no harm.
- The input is all there, and its class has no pair at all.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import and_, or_
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from worker.config import Settings
from worker.config.duration import SECOND_MS
from worker.core.decode.errors import shown_id
from worker.core.findings.delays import DelaySample
from worker.core.findings.finding import Finding
from worker.core.findings.losses import ENOUGH_LOST, Losses

_ENOUGH_PAIRS: Final = 10  # of a class, to know its delays
_EXPECTED_ALIKE: Final = 8  # predictions with such IDs, had they been as common as among labels
_SHOWN: Final = 3

_Floats = NDArray[np.float64]
_Mask = NDArray[np.bool_]


class _Labels(NamedTuple):
    """The sampled labels, by column. The last three are times of their partitions' predictions."""

    label: _Floats
    time_ms: _Floats
    delay_ms: _Floats  # NaN if the sample lacks the prediction
    is_lost: _Mask
    is_foreign: _Mask
    first_ms: _Floats
    whole_from_ms: _Floats
    whole_until_ms: _Floats


class Unmatched(NamedTuple):
    """The labels that could be judged, and some IDs of the lost ones and of predictions."""

    losses: Losses
    label_ids: list[bytes]
    prediction_ids: list[bytes]
    is_sampled: bool
    at_the_ends: int  # lost, but not judged
    has_later_labels: bool  # than any prediction, and lost


def find_unmatched(
    settings: Settings, samples: Sequence[DelaySample], *, ongoing: bool, has_gaps: bool = False
) -> Unmatched:
    """It `has_gaps` if older predictions are known to be unread, so that long delays may hide."""
    labels, ids = _gather(samples, ongoing)
    predictions = sum(sample.predictions for sample in samples)
    kept, lost = Counter[int](), np.zeros(len(ids), bool)
    is_begun = labels.time_ms >= labels.first_ms
    for label in np.unique(labels.label) if predictions else ():
        own = labels.label == label
        judged = own & _is_between_ends(settings, labels, own, has_gaps)
        missed = own & labels.is_lost
        foreign = missed & labels.is_foreign & is_begun
        if foreign.sum() * predictions >= _EXPECTED_ALIKE * len(ids) or not missed.any():
            judged |= foreign | (own & ~missed)
        if not has_gaps:
            judged |= _beside_sound_classes(labels, own)
            if not ongoing and (not labels.time_ms.any() or labels.is_lost.all()):
                judged = own
            elif not ongoing and (missed == own).all():
                judged |= own & is_begun & (labels.time_ms <= labels.whole_until_ms)
        kept[int(label)] = int((judged & ~missed).sum())
        lost |= judged & missed
    losses = Losses(kept, Counter(labels.label[lost].astype(int).tolist()))
    worst = losses.worst_class()
    shown = lost if worst is None else lost & (labels.label == worst)
    return Unmatched(
        losses,
        [ids[at] for at in np.flatnonzero(shown)[:_SHOWN]],
        [it for sample in samples[:_SHOWN] for it in sample.prediction_ids(_SHOWN)][:_SHOWN],
        not all(sample.is_whole() for sample in samples),
        int((labels.is_lost & ~lost).sum()),
        bool((labels.is_lost & (labels.time_ms > labels.whole_until_ms)).any()),
    )


def _gather(samples: Sequence[DelaySample], ongoing: bool) -> tuple[_Labels, list[bytes]]:
    any_marks = reduce(or_, (it.any_marks for it in samples), 0)
    all_marks = reduce(and_, (it.all_marks for it in samples), any_marks)
    parts, ids = [np.empty((0, len(_Labels._fields)))], []
    for sample in samples:
        packed, own_ids = sample.labels(any_marks, all_marks)
        until_ms = sample.newest_ms - ongoing * sample.disorder_ms
        ends = np.tile([sample.first_ms, sample.whole_from_ms, until_ms], (len(own_ids), 1))
        parts.append(np.hstack([np.frombuffer(packed).reshape(-1, 5), ends]))
        ids += own_ids
    columns: list[Any] = list(np.concatenate(parts).T)
    columns[3:5] = [it > 0 for it in columns[3:5]]
    return _Labels(*columns), ids


def _is_between_ends(settings: Settings, labels: _Labels, own: _Mask, has_gaps: bool) -> _Mask:
    """A short stretch shows only short delays, so those seen get a margin, wide if they are few."""
    delays_ms, limit_ms = _known(labels.delay_ms[own]), settings.join.max_delay
    longest_ms = delays_ms.max(initial=limit_ms)
    shortest_ms = _known(labels.delay_ms).min(initial=0) - settings.join.grace
    if len(delays_ms) >= _ENOUGH_PAIRS:
        low, middle, high = np.quantile(delays_ms, [0, 0.5, 1])
        margin = 2 + 200 / len(delays_ms)
        shortest_ms = max(low - margin * (middle - low), 0 if low >= 0 else min(low, -limit_ms))
        if not has_gaps:
            longest_ms = min(longest_ms, max(0, high + margin * (high - middle)))
    is_between: _Mask = labels.time_ms - longest_ms > labels.whole_from_ms
    is_between &= labels.time_ms - shortest_ms < labels.whole_until_ms
    return is_between


def _beside_sound_classes(labels: _Labels, own: _Mask) -> _Mask:
    """This class's labels from the time of the first pair to that of the last, or none."""
    mine, theirs = _known(labels.delay_ms[own]), _known(labels.delay_ms[~own])
    none = np.zeros_like(own)
    if min(len(mine), len(theirs)) < _ENOUGH_PAIRS:
        return none
    slack_ms = SECOND_MS + np.ptp(theirs) / 2
    times_ms = labels.time_ms[~labels.is_lost]
    amid: _Mask = (times_ms.min() <= labels.time_ms) & (labels.time_ms <= times_ms.max())
    is_alike = theirs.min() - slack_ms <= mine.min() and mine.max() <= theirs.max() + slack_ms
    if not is_alike or (labels.is_lost & amid & ~own).any():
        return none
    lost = int((labels.is_lost & amid & own).sum())
    losses = Losses(Counter({0: len(theirs), 1: len(mine)}), Counter({1: lost}))
    return none if losses.worst_class() is None else own & amid


def _known(delays_ms: _Floats) -> _Floats:
    return delays_ms[~np.isnan(delays_ms)]


def unmatched_labels(
    settings: Settings,
    found: Unmatched,
    *,
    ongoing: bool,
    has_dead_letters: bool,
    is_partitioned: bool = False,
) -> Finding | None:
    losses = found.losses
    is_all = bool(losses.lost) and not losses.kept.total()
    if not (losses.is_harmful(ENOUGH_LOST) or (is_all and not ongoing and not found.at_the_ends)):
        return None
    if settings.predictions.filter and not is_all and losses.worst_class() is None:
        return None  # the labels of what it leaves out
    lost, total = losses.lost.total(), losses.lost.total() + losses.kept.total()
    text = (
        f"{lost:,} of {total:,} {'sampled ' * found.is_sampled}labels found no prediction: "
        f"{losses.by_class(settings)}"
    )
    if found.label_ids and found.prediction_ids:
        ids = [", ".join(map(shown_id, it)) for it in (found.label_ids, found.prediction_ids)]
        text += f" Such labels have IDs like {ids[0]}, and predictions like {ids[1]}."
    if found.at_the_ends:
        text += " Those whose predictions may lie outside what was read are not counted."
    advice = (
        "See that predictions.id and labels.id name the same thing, written alike: a "
        "labels.transform can respell it. If these events are never scored, leave their labels "
        "out with labels.filter."
    )
    if settings.predictions.transform and not settings.predictions.filter:
        advice += (
            " If predictions.transform ignores their predictions, leave those out with "
            "predictions.filter instead."
        )
    if has_dead_letters:
        advice = f"If their predictions are dead letters, mend those first. {advice}"
    if not found.label_ids:
        advice += " The sample of IDs has none of them, so they may also just be late."
    if is_partitioned and not settings.join.repartition:
        advice += (
            " If the topics are not keyed alike, set join.repartition = true, with another "
            "kafka.group_id."
        )
    return Finding("unmatched_labels", "labels.id", text, advice)
