"""Whether one class's labels come later than the other's, which only settling makes harmless."""

from collections.abc import Iterator, Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

from worker.check.remark import Remark, note, ok, warning
from worker.check.sample import Pair, delay_quantile
from worker.config.duration import SECOND_MS
from worker.config.settings import JoinSettings
from worker.core.findings.words import percent, span

_ENOUGH_OF_A_CLASS: Final = 10
_LEAST_GAP: Final = 0.1  # between the classes' shares
_LEAST_EVIDENCE: Final = 18  # the G statistic, high enough to allow for trying every delay


def delay_by_class(join: JoinSettings, pairs: Sequence[Pair]) -> Iterator[Remark]:
    positives = [pair for pair in pairs if pair.label.record.positive]
    negatives = [pair for pair in pairs if not pair.label.record.positive]
    if min(len(positives), len(negatives)) < _ENOUGH_OF_A_CLASS:
        return
    medians_ms = delay_quantile(positives, 0.5), delay_quantile(negatives, 0.5)
    text = (
        f"Positives typically come after {span(medians_ms[0])} "
        f"and negatives after {span(medians_ms[1])}"
    )
    medians_differ = max(medians_ms) >= _well_after(min(medians_ms))
    split_ms = _split_ms(positives, negatives) or _split_ms(negatives, positives)
    if split_ms and not medians_differ:
        shares = [percent(_shares(it, np.array([split_ms]))[0]) for it in (positives, negatives)]
        text += f", but {shares[0]} of positives and {shares[1]} of negatives"
        text += f" take {span(split_ms)} or more"
    if not split_ms and not medians_differ:
        yield ok(f"{text}: delay does not seem to depend on class.")
    elif join.settles:
        yield ok(f"{text}, which settling makes harmless.")
    elif split_ms:
        yield warning(
            f"{text}, so a window would rank one period's positives against another's negatives.",
            "Set join.settle = true.",
        )
    else:
        yield note(f"{text}. That may be chance; if it is not, set join.settle = true.")


def _well_after(delay_ms: float) -> float:
    return 1.5 * delay_ms + SECOND_MS


def _split_ms(slow: Sequence[Pair], quick: Sequence[Pair]) -> float | None:
    """A delay that more of `slow` reach than chance explains, and few of `quick` come near.

    A test of ranks would miss a class whose labels come either at once or after days.
    """
    delays_ms = np.unique([abs(pair.delay_ms) for pair in slow]).astype(float)
    shares = np.array([_shares(slow, delays_ms), _shares(quick, (delays_ms - SECOND_MS) / 1.5)])
    sizes = np.array([[_effective_size(slow)], [_effective_size(quick)]])
    pooled = (shares * sizes).sum(axis=0) / sizes.sum()
    divergence = _log_ratio(shares, pooled) + _log_ratio(1 - shares, 1 - pooled)
    evidence = 2 * (sizes * divergence).sum(axis=0) * (shares[0] - shares[1] >= _LEAST_GAP)
    return float(delays_ms[evidence.argmax()]) if evidence.max() >= _LEAST_EVIDENCE else None


def _shares(pairs: Sequence[Pair], least_ms: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each of these delays, the share of the pairs that take at least as long."""
    delays_ms = np.array([abs(pair.delay_ms) for pair in pairs])
    order = delays_ms.argsort()
    before = np.cumsum([0.0, *np.array([pair.weight for pair in pairs])[order]])
    shares: NDArray[np.float64] = 1 - before[delays_ms[order].searchsorted(least_ms)] / before[-1]
    return shares


def _effective_size(pairs: Sequence[Pair]) -> float:
    """Kish's: a few pairs that each stand for many are still only a few."""
    return sum(pair.weight for pair in pairs) ** 2 / sum(pair.weight**2 for pair in pairs)


def _log_ratio(share: NDArray[np.float64], expected: NDArray[np.float64]) -> NDArray[np.float64]:
    terms: NDArray[np.float64] = share * np.log(share.clip(1e-300) / expected.clip(1e-300))
    return terms
