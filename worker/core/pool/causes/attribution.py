"""Split a change of AUC among the values of each segment, and find those that stand out.

The AUC is the mean placement of either class. Against the mean of two periods, its change is the
sum, over both classes and all bins, of the change in a bin's share times its placement. So over one
segment's values, the parts add up exactly. A value's part splits again: into `mix`, from the change
in its share of each class, and the rest, from the change in its pairs' mean placements.

A value that holds most of the traffic holds most of any fall. So one stands out only by what it
explains beyond what it would if it had changed as the others did.
"""

from collections.abc import Mapping, Sequence
from statistics import NormalDist, fmean, median
from typing import Final, NamedTuple

import numpy as np

from auc_engine.metrics.classes import mean_of
from worker.core.pool.causes.sample import Floats, Sample, mean_auc, placements
from worker.core.pool.reading import Cause

_LEAST_OF_THE_FALL: Final = 0.2
_TIMES_THE_OTHERS: Final = 3
_FALSE_BLAME: Final = 0.01  # the chance that noise makes any value stand out
_TINY: Final = 1e-4  # a share that is as good as none

_Classes = Mapping[str, tuple[float, float]]  # each one's AUC and its variance


class Period(NamedTuple):
    """Histograms of a model's pairs, by class and bin, as shares of each class."""

    whole: Floats
    parts: Floats  # one for each segment's value
    sizes: Floats  # the effective number of pairs in each class


class _Side(NamedTuple):
    """Some pairs in one period, by value and class."""

    share: Floats
    placed: Floats  # the share, times their mean placement
    variance: Floats  # of that


def causes_of(
    before: Period,
    after: Period,
    segments: Sequence[tuple[str, str]],
    details: Sequence[tuple[float | None, Sequence[Sample]]],
) -> list[Cause]:
    """Largest first, and all of the one segment that tells the fall best.

    `details` has each value's own AUC before, and its pairs after.
    """
    mean = (before.whole + after.whole) / 2
    placed = placements(mean)
    placed -= mean[1] @ placed[1]
    total = ((after.whole - before.whole) * placed).sum()
    then, now = (_side(it.parts, placed, it.sizes) for it in (before, after))
    others = [_side(it.whole - it.parts, placed, it.sizes) for it in (before, after)]

    change = (now.placed - then.placed).sum(axis=1)
    share, moved = (then.share + now.share) / 2, _moved(then, now)
    excess = change - (share * _moved(*others)).sum(axis=1)
    odds = share / (1 - share).clip(_TINY)
    noise = then.variance + now.variance + odds**2 * (others[0].variance + others[1].variance)
    critical = NormalDist().inv_cdf(_FALSE_BLAME / len(segments))
    stands_out = (
        (change < _LEAST_OF_THE_FALL * total)
        & (excess < change * (1 - 1 / _TIMES_THE_OTHERS))
        & (excess < critical * np.sqrt(noise.clip(0).sum(axis=1)))
        & (share.min(axis=1) < 1 - _TINY)
    )
    if total >= 0 or not stands_out.any():
        return []
    best = int(np.where(stands_out, excess * (1 - share.mean(axis=1)), np.inf).argmin())
    causes = []
    for at in map(int, np.flatnonzero(stands_out)):
        if segments[at][0] != segments[best][0]:
            continue
        was, samples = details[at]
        exact = change[at] + _lost_in_bins(after.parts[at], mean_auc(samples))
        exact -= _lost_in_bins(before.parts[at], was)
        auc = mean_of(it.auc_within_stretches() for it in samples)
        about, of_placements = (segments[at], float(exact)), share[at] @ moved[at]
        if of_placements > change[at] / 2:
            causes.append(Cause(*about, "mix", bool(now.share[at].sum() > then.share[at].sum())))
        elif was is not None and auc is not None and auc - was < moved[at].sum() / 2:
            causes.append(Cause(*about, "ranking", False))
        else:
            causes.append(Cause(*about, "scores", bool(moved[at, 1] > moved[at, 0])))
    return sorted(causes, key=lambda cause: cause.auc_change)


def classes_to_blame(before: _Classes, after: _Classes) -> list[Cause] | None:
    """Those that fell far more than most, hard ones that came, and easy ones that went.

    None if no class is in both periods.
    """
    changes = {name: auc - before[name][0] for name, (auc, _) in after.items() if name in before}
    if not changes:
        return None
    causes, errors = [], NormalDist().inv_cdf(_FALSE_BLAME / len(after))
    for name, change in changes.items():
        others = [other for key, other in changes.items() if key != name]
        excess = change - min(0, median(others or [change]))
        noise = errors * (before[name][1] + after[name][1]) ** 0.5
        if excess < min(noise, change * (1 - 1 / _TIMES_THE_OTHERS)):
            causes.append(Cause(name, change / len(after), "ranking", False))
    fall = fmean(auc for auc, _ in before.values()) - fmean(auc for auc, _ in after.values())
    for period, sign in (after, 1), (before, -1):
        usual = fmean(period[name][0] for name in changes)
        gaps = {name: sign * (it[0] - usual) for name, it in period.items() if name not in changes}
        causes += [
            Cause(name, gap / len(period), "mix", period is after)
            for name, gap in gaps.items()
            if gap < min(errors * period[name][1] ** 0.5, -_LEAST_OF_THE_FALL * fall * len(period))
        ]
    return causes


def _lost_in_bins(shares: Floats, auc: float | None) -> float:
    """Scores that move far all land in one bin, where their own ranking is lost."""
    negatives, positives = shares
    binned = positives @ (negatives.cumsum() - negatives / 2)
    return 0 if auc is None else float(auc * negatives.sum() * positives.sum() - binned)


def _side(shares: Floats, placed: Floats, sizes: Floats) -> _Side:
    squares = (shares * placed**2).sum(axis=2)
    return _Side(shares.sum(axis=2), (shares * placed).sum(axis=2), squares / sizes)


def _moved(then: _Side, now: _Side) -> Floats:
    """The change in the mean placement, or 0 where either period has no such pairs."""
    means = [it.placed / it.share.clip(_TINY) for it in (then, now)]
    return np.where(np.minimum(then.share, now.share) < _TINY, 0, means[1] - means[0])
