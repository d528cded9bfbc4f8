"""Evidence: what some events say of the difference between two AUCs, as sums of a fixed size.

Each block of events gives a difference, and these are averaged by how much each block tells. The
variance is DeLong's, but each event's term is first added to its user's, over all blocks. Users
share 1,024 groups by their digests, which costs the variance some 4% of noise and bounds its size.

With classes, a block's difference is the mean over those that it has, each against the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import log, sqrt
from typing import Any, Final, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from auc_engine.placements import placements
from worker.config.duration import HOUR_MS
from worker.core.pool.reading import Span
from worker.core.pool.shard.rows import Rows
from worker.core.pool.shard.users import Users
from worker.core.record import FIRST_CLASS
from worker.core.windows.update import CONFIDENCE

_GROUPS: Final = 1024
_IN_A_STRETCH: Final = 64  # events, or batches
_MOSTLY: Final = 0.9
LEAST_INFORMATION: Final = 30
_MIXTURE: Final = 75  # the interval is tightest, for its size, at 8 times this much information

_SUMS: Final = np.dtype(
    [
        ("information", "<f8"),  # about the effective number of events in the rarest cell
        ("aucs", "<f8", 2),  # times that; the champion's comes first
        ("plain", "<f8"),  # likewise, their difference if no user's weight were limited
        ("classes", "<f8"),  # likewise, how many classes that is the mean of
        ("seen", "<f8", 2),  # each model's events
        ("concurrent", "<f8", 2),  # of those, the ones from times at which the other scored too
        ("one_sided", "<f8"),  # the events of blocks that lack a cell
        ("events", "<f8"),  # and of the others
        # By group of users. A cell is a class, and in a split also a model.
        ("influence", "<f8", _GROUPS),  # on the difference, if that were 0
        ("leverage", "<f8", _GROUPS),  # what each unit of the difference takes from that
        ("shares", "<f8", (4, _GROUPS)),  # of each cell
    ]
)

_Column = NDArray[np.float64]


@dataclass(slots=True)
class Evidence:
    """The sums of any number of blocks, and when their events were scored."""

    values: _Column = field(default_factory=lambda: np.zeros(_SUMS.itemsize // 8))
    times: tuple[int, ...] = ()  # the first and the last, if it has any

    def __getitem__(self, name: str) -> Any:
        return self.values.view(_SUMS).reshape(())[name]

    def __add__(self, other: Self) -> "Evidence":
        times = self.times + other.times
        return Evidence(self.values + other.values, times and (min(times), max(times)))

    @property
    def scored(self) -> Span:
        return (self.times[0], self.times[1]) if self.times and self.times[0] > 0 else (None, None)

    def aucs(self) -> tuple[float, float] | None:
        if not self["information"]:
            return None
        champion, challenger = (self["aucs"] / self["information"]).clip(0, 1).tolist()
        return champion, challenger

    def interval(self) -> tuple[float, float] | None:
        """Robbins's normal mixture: a confidence sequence, which holds at all looks together."""
        information, aucs = float(self["information"]), self.aucs()
        if aucs is None or (size := min(information, self.users())) < LEAST_INFORMATION:
            return None
        difference = aucs[1] - aucs[0]
        squares = np.square(self["influence"] - difference * self["leverage"]).sum()
        # At least what one wholly misranked event would give, since none may have come yet.
        variance = max((information / self["classes"]) ** 2, squares) / information**2
        spread = (1 + _MIXTURE / size) * log((1 + size / _MIXTURE) / (1 - CONFIDENCE) ** 2)
        reach = sqrt(variance * spread)
        return max(-1.0, difference - reach), min(1.0, difference + reach)

    def users(self) -> float:
        """Kish's effective number in the cell that has fewest, though some share a group."""
        squares = np.square(self["shares"] / self["information"]).sum(axis=1).max()
        return float((1 - 1 / _GROUPS) / max(squares - 1 / _GROUPS, 1e-18))

    def to_bytes(self) -> bytes:
        return np.append(self.values, self.times).tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        values, times = np.split(np.frombuffer(data, "<f8"), [_SUMS.itemsize // 8])
        if values.nbytes != _SUMS.itemsize or len(times) not in (0, 2):
            raise ValueError("a comparison's evidence is malformed")
        return cls(values, tuple(map(int, times)))


class _Terms(NamedTuple):
    """One class's part in a block. The arrays are by event, but for `rarity`."""

    cell: NDArray[np.intp]
    share: _Column  # of its cell
    gain: _Column  # the challenger's placement less the champion's, each about its mean
    rarity: _Column  # one over each cell's effective number
    aucs: list[float]
    plain: float


def weigh(events: NDArray[Any], *, is_paired: bool) -> Evidence:
    """One block's, from those of its events that are of this design."""
    found, has_scored = Evidence(), ~np.isnan(events["scores"][:, :, 0])
    fits = (has_scored[:, 0] == has_scored[:, 1]) == is_paired
    events, has_scored = _where(fits, events, has_scored)
    overlap = np.ones(len(events)) if is_paired else _overlap(events["scored_ms"], has_scored[:, 1])
    found["seen"][:] = [np.count_nonzero(it) for it in has_scored.T]
    events, has_scored, overlap = _where(overlap > 0, events, has_scored, overlap)
    found["concurrent"][:] = [np.count_nonzero(it) for it in has_scored.T]

    if not len(events):
        return found
    found.times = int(events["scored_ms"].min()), int(events["scored_ms"].max())

    width = events["scores"].shape[2]
    labels = range(FIRST_CLASS, FIRST_CLASS + width) if width > 1 else [1]
    each = (_terms(events, column, it, overlap, is_paired) for column, it in enumerate(labels))
    if not (classes := list(filter(None, each))):
        found["one_sided"][...] = len(events)
        return found
    information = len(classes) / sum(it.rarity.sum() for it in classes)
    aucs, part = np.mean([it.aucs for it in classes], axis=0), information / len(classes)
    found["aucs"][:], found["plain"][...] = (
        information * aucs,
        part * sum(it.plain for it in classes),
    )
    group = np.where(events["user"], events["user"], events["tag"]) % _GROUPS
    for it in classes:
        # A block's own mean hides some of its events' variance, and all of a user's who fills it.
        # So each also answers for its part in how far the block is from the others.
        leverage = it.share * np.sqrt(information * len(classes) * it.rarity)[it.cell]
        for name, place, terms in [
            ("influence", group, it.share * it.gain + leverage * (aucs[1] - aucs[0])),
            ("leverage", group, leverage),
            ("shares", it.cell * _GROUPS + group, it.share),
        ]:
            sums = found[name]
            sums += part * np.bincount(place, terms, sums.size).reshape(sums.shape)
    found["information"][...], found["events"][...] = information, len(events)
    found["classes"][...] = information * len(classes)
    return found


def _terms(
    events: NDArray[Any], column: int, label: int, overlap: _Column, is_paired: bool
) -> _Terms | None:
    """None if a cell is empty."""
    positive, scores = events["label"] == label, events["scores"][:, :, column]
    plain = events["weight"] * overlap
    weights = _fair_weights(events, positive) * overlap if events["user"].any() else plain
    is_challenger = ~np.isnan(scores[:, 1])
    cell = positive + (0 if is_paired else 2) * is_challenger
    totals = np.bincount(cell, weights, 2 if is_paired else 4)
    if not totals.all():
        return None
    share, gain, aucs, difference = weights / totals[cell], np.zeros(len(events)), [], 0.0
    for model, sign in enumerate((-1, 1)):
        own = slice(None) if is_paired else (is_challenger == model).nonzero()[0]
        placed, auc = _placed(positive[own], scores[own, model], weights[own])
        gain[own] += sign * (placed - auc)
        aucs.append(auc)
        if weights is not plain:
            _, auc = _placed(positive[own], scores[own, model], plain[own])
        difference += sign * auc
    return _Terms(cell, share, gain, np.bincount(cell, share**2).astype(float), aucs, difference)


def _where(is_kept: NDArray[np.bool_], *tables: NDArray[Any]) -> Sequence[NDArray[Any]]:
    return tables if is_kept.all() else [it.compress(is_kept, axis=0) for it in tables]


def _overlap(scored_ms: NDArray[np.int64], is_challenger: NDArray[np.bool_]) -> _Column:
    """Weights that give both models the same share of each short stretch of prediction times."""
    if is_challenger.all() or not is_challenger.any():
        return np.zeros(len(scored_ms))
    ordered = np.sort(scored_ms)
    has_times = ordered[0] < ordered[-1]
    place = np.searchsorted(ordered, scored_ms) if has_times else np.arange(len(ordered))
    weights = _balanced(place // _IN_A_STRETCH, is_challenger)
    models = is_challenger, ~is_challenger
    if (used := max(np.mean(weights[own] > 0) for own in models)) >= _MOSTLY:
        return weights
    # Each model may score batches of its own. Those of one hour count while the two take turns.
    times, moment = np.unique(scored_ms, return_inverse=True)
    first, last = max(moment[own].min() for own in models), min(moment[own].max() for own in models)
    is_shared = (first <= moment) & (moment <= last) & has_times
    hour = np.unique(times // HOUR_MS, return_inverse=True)[1][moment]
    coarse = is_shared * _balanced(is_shared * (1 + hour + moment // _IN_A_STRETCH), is_challenger)
    return coarse if max(np.mean(coarse[own] > 0) for own in models) > used else weights


def _balanced(stretch: NDArray[np.intp], is_challenger: NDArray[np.bool_]) -> _Column:
    shares = np.bincount(stretch, is_challenger) / np.bincount(stretch).clip(1)
    challengers: _Column = shares[stretch]
    return np.where(is_challenger, 1 - challengers, challengers)


def _fair_weights(events: NDArray[Any], positive: NDArray[np.bool_]) -> _Column:
    """With each user's limited as for the alerts, over both models' events together."""
    rows = Rows(len(events))
    table = rows.table()
    table["weight"], table["user"], table["positive"] = events["weight"], events["user"], positive
    return np.array(Users(rows).weigh(rows).table()["weight"])


def _placed(
    positive: NDArray[np.bool_], scores: _Column, weights: _Column
) -> tuple[_Column, float]:
    """DeLong's placements, and the AUC."""
    placed = placements(positive, scores, weights)
    return placed, float(np.average(placed, weights=weights * positive))
