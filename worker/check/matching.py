"""How many labels find a prediction, and which IDs would match if none do."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

from worker.check.paths import places_in
from worker.check.remark import Remark, error, note, ok, warning, warnings
from worker.check.sample import Matches, Sample
from worker.config import Settings
from worker.config.inputs import each_of
from worker.core.decode import Unusable
from worker.core.decode.errors import is_text, shown_id
from worker.core.decode.id_parts import parts_of
from worker.core.decode.values import read_id
from worker.core.findings.delays import DelaySample
from worker.core.findings.finding import Finding
from worker.core.findings.unmatched import find_unmatched, unmatched_labels
from worker.core.findings.windows import lookalike_segments
from worker.core.findings.words import count, percent, quoted
from worker.core.ids import folded, split_row


def findings(
    settings: Settings, predictions: Sample, labels: Sample, matches: Matches
) -> Iterator[Remark]:
    if matches.pairs:
        yield from _match_rate(settings, predictions, labels, matches)
    elif predictions.usable and labels.usable:
        yield _no_match(predictions, labels, matches)
    if matches.rescored > len(predictions.usable) / 100:
        yield warning(
            f"{count(matches.rescored, 'prediction')} repeat an ID with another score, "
            "and only the first would count.",
            "If several models or versions score each event, tell them apart in predictions.model.",
        )
    if settings.join.sample < 1:
        yield note(
            f"join.sample keeps {percent(settings.join.sample)} of the IDs, so windows fill "
            "that much more slowly. The other figures here are of all IDs."
        )
    yield from _windows(settings, matches)


def _match_rate(
    settings: Settings, predictions: Sample, labels: Sample, matches: Matches
) -> list[Remark]:
    found = len(matches.pairs)
    share = min(1, sum(pair.weight for pair in matches.pairs) / len(matches.labels))
    if predictions.whole:
        text = (
            f"{percent(share)} of labels have a prediction ({found:,} of {len(matches.labels):,})"
        )
    else:
        text = f"Roughly {percent(share)} of labels have a prediction ({found:,} were found)"
    if predictions.whole and labels.whole:
        text += f", and {percent(found / len(matches.predictions))} of predictions have a label"
    if unmatched := _unmatched(settings, predictions, labels):
        return [note(f"{text}."), *warnings(unmatched)]
    if share >= 0.5:
        return [ok(f"{text}.")]
    advice = (
        "That is as it should be if only some events are scored, or if older predictions have left "
        "the topic. If not, see that predictions.id and labels.id name the same thing."
    )
    oldest_ms = min(seen.record.time_ms for seen in predictions.usable)
    since = sum(seen.record.time_ms >= oldest_ms for seen in matches.labels.values())
    are_older = 2 * share * len(matches.labels) >= since  # than any prediction, those that lack one
    return [(note if are_older else warning)(f"{text}.", advice)]


def _unmatched(settings: Settings, predictions: Sample, labels: Sample) -> Finding | None:
    if predictions.cut_short:
        return None
    records = [seen.record for seen in (*predictions.usable, *labels.usable)]
    sample = DelaySample(settings.join, len(records))
    sample.add_all(sorted(records, key=lambda record: record.time_ms))
    # Each partition is whole only from the start of its last range, unless that is all of it.
    starts_ms: dict[tuple[str, int], int] = {}
    held = {topic.name: topic.held for topic in predictions.topics}
    for record, (partition, offsets, _, topic), *_ in predictions.usable:
        if offsets.start and offsets.stop == held[topic or predictions.topic.name][partition].stop:
            starts_ms.setdefault((topic, partition), record.time_ms)
    sample.whole_from_ms = max([sample.whole_from_ms, *starts_ms.values()])
    found = find_unmatched(settings, [sample], ongoing=False, has_gaps=not predictions.whole)
    found = found._replace(is_sampled=not (predictions.whole and labels.whole))
    has_dead_letters = bool(predictions.dead_letters.by_kind)
    return unmatched_labels(settings, found, ongoing=False, has_dead_letters=has_dead_letters)


def _no_match(predictions: Sample, labels: Sample, matches: Matches) -> Remark:
    examples = [
        ", ".join(map(shown_id, list(ids)[:2])) for ids in (matches.predictions, matches.labels)
    ]
    text = (
        f"No label has the ID of a prediction. Predictions have IDs such as {examples[0]}, "
        f"and labels such as {examples[1]}."
    )
    advice = _better_id(labels, matches.predictions) or _better_id(predictions, matches.labels)
    advice = advice or _binary_ids(predictions) or _binary_ids(labels)
    if not advice and set(map(_loosely, matches.predictions)) & set(map(_loosely, matches.labels)):
        advice = "They differ in case, spaces, hyphens or leading zeros: write them alike."
    if advice or predictions.whole:
        return error(text, advice or "Point predictions.id and labels.id at the same ID.")
    return warning(text, "The sample may have missed their predictions: try a larger --records.")


def _better_id(sample: Sample, others: Collection[bytes]) -> str:
    """Advice, if another field of this topic holds the other topic's IDs."""
    places = places_in(sample.examples[sample.side], sample.decoder)
    hits = {path: len(_as_ids(found).intersection(others)) for path, found in places.items()}
    # Of equals, a field of the value is the safest.
    best = max(hits, key=lambda path: (hits[path], not path.startswith("@")), default=None)
    if best is None or hits[best] < min(3, len(others), len(sample.usable)):
        return ""
    return f"Try {sample.name}.id = {quoted(best)}, which does match."


def _binary_ids(sample: Sample) -> str:
    ids = (part for it in sample.usable[:100] for part in parts_of(split_row(it.id)[0]))
    if all(map(is_text, ids)):
        return ""
    key = "key_deserializer" if "@key" in each_of(sample.table.id) else "transform"
    setting = f"{sample.name}.{key}"
    return f"Those of {sample.name} are not text: name a function that reads them in {setting}."


def _as_ids(found: list[Any]) -> set[bytes]:
    ids = set()
    for value in found:
        with suppress(Unusable):
            ids.add(folded(read_id(value)))
    return ids


def _loosely(event_id: bytes) -> bytes:
    return event_id.strip().lower().replace(b"-", b"").lstrip(b"0")


def _windows(settings: Settings, matches: Matches) -> Iterator[Remark]:
    segments = {
        (model, *segment) for model, each in matches.routes.values() for segment in each.items()
    }
    windows = len(matches.by_model) + len(segments)
    text = (
        f"The sample has {count(len(matches.by_model), 'model')} and needs "
        f"{count(windows, 'window')}"
    )
    if windows > settings.window.max_windows:
        yield warning(
            f"{text}, but window.max_windows is {settings.window.max_windows:,}.",
            "The rest would be left out. Raise it, or use segments with fewer values.",
        )
    elif windows > 1:
        yield ok(f"{text}.")
    yield from warnings(*lookalike_segments((name, value) for _, name, value in segments))
