"""The topics' times against the join's: `max_delay`, `grace` and `max_silence`, and retention."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Final

import numpy as np

from auc_engine import SlidingAUC
from worker.check.finding import Finding, fault, ok, percent, roomy, span, warning
from worker.check.sample import Matches, Pair, Sample
from worker.config import Settings
from worker.config.duration import SECOND_MS, format_duration
from worker.config.settings import JoinSettings
from worker.kafka.commands.check import OffsetRange

_ENOUGH_OF_A_CLASS: Final = 10


def findings(
    settings: Settings, predictions: Sample, labels: Sample, matches: Matches
) -> Iterator[Finding]:
    if matches.pairs:
        yield _delay(settings.join, matches.pairs)
        yield from _delay_by_class(settings.join, matches.pairs)
    yield from _retention(settings.join, (predictions, labels), matches.pairs)
    if samples := [sample for sample in (predictions, labels) if sample.usable]:
        yield from _disorder(settings.join, samples)
        yield from _silence(settings.join, samples)


def _quantile(pairs: Sequence[Pair], level: float) -> int:
    delays = [abs(pair.delay_ms) for pair in pairs]
    weights = [pair.weight for pair in pairs]
    return int(np.quantile(delays, level, weights=weights, method="inverted_cdf"))


def _delay(join: JoinSettings, pairs: Sequence[Pair]) -> Finding:
    total = sum(pair.weight for pair in pairs)
    late = sum(pair.weight for pair in pairs if abs(pair.delay_ms) > join.max_delay) / total
    early = sum(pair.weight for pair in pairs if pair.delay_ms < 0) / total
    longest_ms = _quantile(pairs, 1)
    text = (
        f"Half of the labels come within {span(_quantile(pairs, 0.5))} of their prediction, "
        f"99% within {span(_quantile(pairs, 0.99))} and all within {span(longest_ms)}. "
    )
    if early:
        text += f"{percent(early)} come before it. "
    limit = f"join.max_delay ({format_duration(join.max_delay)})"
    if not late:
        return ok(f"{text}That is within {limit}.")
    text += f"{percent(late)} are beyond {limit} and would not be joined."
    return fault(late > 0.5, text, f"Set join.max_delay = {roomy(longest_ms)} to keep them.")


def _delay_by_class(join: JoinSettings, pairs: Sequence[Pair]) -> Iterator[Finding]:
    positives = [pair for pair in pairs if pair.label.record.positive]
    negatives = [pair for pair in pairs if not pair.label.record.positive]
    if min(len(positives), len(negatives)) < _ENOUGH_OF_A_CLASS:
        return
    medians_ms = _quantile(positives, 0.5), _quantile(negatives, 0.5)
    text = (
        f"Positives typically come after {span(medians_ms[0])} "
        f"and negatives after {span(medians_ms[1])}"
    )
    if max(medians_ms) < 1.5 * min(medians_ms) + SECOND_MS or not _delay_tells_class(pairs):
        yield ok(f"{text}: delay does not seem to depend on class.")
    elif join.settles:
        yield ok(f"{text}, which settling makes harmless.")
    else:
        yield warning(
            f"{text}, so a window would rank one period's positives against another's negatives.",
            "Set join.settle = true.",
        )


def _delay_tells_class(pairs: Sequence[Pair]) -> bool:
    """The Mann-Whitney test, at the 99.9% level."""
    ranks = SlidingAUC(len(pairs))
    ranks.update_many([p.label.record.positive for p in pairs], [abs(p.delay_ms) for p in pairs])
    low, high = ranks.confidence_interval(0.999) or (ranks.auc or 0.0,) * 2
    return not low <= 0.5 <= high


def _retention(
    join: JoinSettings, samples: Sequence[Sample], pairs: Sequence[Pair]
) -> Iterator[Finding]:
    """Records that have left the topic hide the longest delays, so `max_delay` counts too."""
    for sample in samples:
        kept_ms, topic = sample.topic.retention_ms, f"Topic {sample.topic.name!r}"
        if kept_ms is None:
            continue
        text = f"{topic} has a retention of {span(kept_ms)}"
        usual_ms = _quantile(pairs, 0.99) if pairs else 0
        if kept_ms >= max(join.max_delay, usual_ms):
            yield ok(f"{text}, which covers join.max_delay.")
            continue
        rival = "the labels' delay" if usual_ms > kept_ms else "join.max_delay"
        yield warning(
            f"{text}, less than {rival}. A running worker keeps what it has read, but a new group "
            "would miss older records, and so would one that is stopped for that long.",
            "Raise the topic's retention.ms if that matters.",
        )


def _disorder(join: JoinSettings, samples: Sequence[Sample]) -> Iterator[Finding]:
    limit = f"join.grace ({format_duration(join.grace)})"
    lags = {sample: _lags_ms(sample) for sample in samples}
    worst_ms = max(max(each) for each in lags.values())
    if worst_ms <= join.grace:
        order = f"at most {span(worst_ms)} out of time order" if worst_ms else "in time order"
        yield ok(f"Records are {order}, within {limit}.")
    for sample, lags_ms in lags.items():
        if beyond := sum(lag_ms > join.grace for lag_ms in lags_ms):
            yield warning(
                f"{percent(beyond / len(lags_ms))} of {sample.name} are further out of time order "
                f"than {limit}, by up to {span(max(lags_ms))}. Their other half may have expired.",
                f"Set join.grace = {roomy(worst_ms)}.",
            )


def _lags_ms(sample: Sample) -> list[int]:
    """How far each record's time is behind the greatest one before it in its partition."""
    newest_ms: dict[OffsetRange, int] = {}
    lags_ms = []
    for record, offset_range, *_ in sample.usable:
        newest_ms[offset_range] = max(newest_ms.get(offset_range, 0), record.time_ms)
        lags_ms.append(newest_ms[offset_range] - record.time_ms)
    return lags_ms


def _silence(join: JoinSettings, samples: Sequence[Sample]) -> Iterator[Finding]:
    limit = f"join.max_silence ({format_duration(join.max_silence)})"
    now_ms = max(seen.record.time_ms for sample in samples for seen in sample.usable)
    gaps_ms = {sample: _longest_gap_ms(sample, now_ms) for sample in samples}
    worst_ms = max(gaps_ms.values())
    if worst_ms <= join.max_silence:
        yield ok(f"The longest gap seen in a topic is {span(worst_ms)}, within {limit}.")
    for sample, gap_ms in gaps_ms.items():
        if gap_ms > join.max_silence:
            yield warning(
                f"There is a gap of {span(gap_ms)} in the {sample.name}, more than {limit}. "
                "Records that wait for them may expire meanwhile.",
                f"If such gaps are usual, set join.max_silence = {roomy(worst_ms)}.",
            )


def _longest_gap_ms(sample: Sample, now_ms: int) -> int:
    """Between deliveries, between events, or from the last event to the other topic's."""
    times_ms = [seen.record.time_ms for seen in sample.usable]
    gaps_ms = [sample.probed_gap_ms, 0 if sample.cut_short else now_ms - max(times_ms)]
    if sample.whole:
        timestamps_ms = [seen.timestamp_ms for seen in sample.usable if seen.timestamp_ms >= 0]
        for clock in times_ms, timestamps_ms:
            gaps_ms += [later - earlier for earlier, later in pairwise(sorted(clock))]
    return int(max(gaps_ms))
