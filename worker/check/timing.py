"""The topics' times against the join's: `max_delay`, `grace` and `max_silence`, and retention."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from worker.check.class_delays import delay_by_class
from worker.check.remark import Remark, error, fault, note, ok, warning, warnings
from worker.check.sample import Matches, Pair, Sample, delay_quantile
from worker.config import Settings
from worker.config.duration import format_duration
from worker.config.settings import JoinSettings
from worker.core.findings.delays import DISTANT_MS, Delays
from worker.core.findings.labels import backfills, late_labels
from worker.core.findings.times import misplaced_labels
from worker.core.findings.words import percent, roomy, span
from worker.kafka.commands.check import OffsetRange


def findings(
    settings: Settings, predictions: Sample, labels: Sample, matches: Matches
) -> Iterator[Remark]:
    if has_misread_times(predictions, labels):
        distant = sum(abs(pair.delay_ms) > DISTANT_MS for pair in matches.pairs)
        text = "Times cannot be judged until they are read rightly."
        is_serious = 2 * distant > len(matches.pairs)
        yield error(f"Most labels would not be joined. {text}") if is_serious else note(text)
        return
    if matches.pairs:
        sampled = not (predictions.whole and labels.whole)
        delays = _delays_of(settings, matches.pairs)
        if misplaced := misplaced_labels(settings, delays):
            is_serious = delays.distant + delays.late().total() > delays.in_time().total()
            yield fault(is_serious, misplaced.text, misplaced.advice)
            return
        yield from _delay(settings, matches.pairs, delays, sampled)
        yield from delay_by_class(settings.join, matches.pairs)
    yield from _retention(settings.join, (predictions, labels), matches.pairs)
    if samples := [sample for sample in (predictions, labels) if sample.usable]:
        yield from _disorder(settings.join, samples)
        yield from _silence(settings.join, samples)
    yield from _backfills(settings, labels)


def has_misread_times(*samples: Sample) -> bool:
    return any(it.kind == "misread_times" for sample in samples for it in sample.decoder.findings())


def _delays_of(settings: Settings, pairs: Sequence[Pair]) -> Delays:
    delays, total = Delays(settings.join.max_delay), sum(pair.weight for pair in pairs)
    for pair in pairs:
        delays.add(pair.label.record.label, pair.delay_ms, pair.weight * len(pairs) / total)
    return delays


def _delay(
    settings: Settings, pairs: Sequence[Pair], delays: Delays, sampled: bool
) -> Iterator[Remark]:
    max_delay_ms, total = settings.join.max_delay, sum(pair.weight for pair in pairs)
    late = (delays.late().total() + delays.distant) / len(pairs)
    longest_ms = delay_quantile(pairs, 1)
    text = (
        f"Half of the labels come within {span(delay_quantile(pairs, 0.5))} of their prediction, "
        f"99% within {span(delay_quantile(pairs, 0.99))} and all within {span(longest_ms)}."
    )
    if early := sum(pair.weight for pair in pairs if pair.delay_ms < 0) / total:
        text += f" {percent(early)} come before it."
    limit = f"join.max_delay ({format_duration(max_delay_ms)})"
    if found := late_labels(settings, delays, sampled):
        yield note(text)
        yield fault(late > 0.5, found.text, found.advice)
    elif late:
        yield note(f"{text} {percent(late)} are beyond {limit} and would not be joined.")
    else:
        yield ok(f"{text} That is within {limit}.")


def _backfills(settings: Settings, labels: Sample) -> list[Remark]:
    window, join = settings.window, settings.join
    if join.settles or not (window.duration or window.half_life):
        return []
    least_ms = join.grace if window.half_life else max(join.grace, window.duration or 0)
    old = sum(lag_ms > least_ms for lag_ms in _lags_ms(labels))
    return warnings(backfills(settings, old, len(labels.usable)))


def _retention(
    join: JoinSettings, samples: Sequence[Sample], pairs: Sequence[Pair]
) -> Iterator[Remark]:
    """Records that have left the topic hide the longest delays, so `max_delay` counts too."""
    for facts in [topic for sample in samples for topic in sample.topics]:
        kept_ms, topic = facts.retention_ms, f"Topic {facts.name!r}"
        if kept_ms is None:
            continue
        text = f"{topic} has a retention of {span(kept_ms)}"
        usual_ms = delay_quantile(pairs, 0.99) if pairs else 0
        if kept_ms >= max(join.max_delay, usual_ms):
            yield ok(f"{text}, which covers join.max_delay.")
            continue
        rival = "the labels' delay" if usual_ms > kept_ms else "join.max_delay"
        yield warning(
            f"{text}, less than {rival}. A running worker keeps what it has read, but a new group "
            "would miss older records, and so would one that is stopped for that long.",
            "Raise the topic's retention.ms if that matters.",
        )


def _disorder(join: JoinSettings, samples: Sequence[Sample]) -> Iterator[Remark]:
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
    return [0 if lag_ms > DISTANT_MS else lag_ms for lag_ms in lags_ms]  # a stray, such as 0


def _silence(join: JoinSettings, samples: Sequence[Sample]) -> Iterator[Remark]:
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
    return int(max(gap_ms for gap_ms in gaps_ms if gap_ms <= DISTANT_MS))
