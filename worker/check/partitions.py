"""Whether a label lands in the partition of its prediction, and why not."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

from worker.check.remark import Remark, error, fault, note, ok, warning, warnings
from worker.check.sample import Matches, Sample, Seen
from worker.config import Settings
from worker.core.decode.errors import shown, shown_id
from worker.core.decode.id_parts import parts_of
from worker.core.findings.windows import skewed_partitions
from worker.core.findings.words import count, percent
from worker.core.ids import folded, split_row
from worker.kafka.partitioning import CLIENTS, placing_hashes

_KEYS_TRIED: Final = 400
_ENOUGH_PAIRS: Final = 20  # to rule out that they share partitions by luck
_ENOUGH_STRAYS: Final = 8  # to rule out that a smaller topic explains them by luck
_ADVICE: Final = "Set join.repartition = true, or have both producers key and hash by ID alike."


class _Placement(NamedTuple):
    """How a topic's keys were put in its partitions.

    `hashes` could each have placed every key. `fault` ends a sentence about the topic.
    """

    hashes: frozenset[str] = frozenset()
    fault: str = ""


def findings(
    settings: Settings, predictions: Sample, labels: Sample, matches: Matches
) -> Iterator[Remark]:
    counts = len(predictions.topic.held), len(labels.topic.held)
    if settings.join.repartition:
        yield ok("join.repartition is on, so the topics need not be partitioned alike.")
        for sample in predictions, labels:
            yield from _each_topic(sample, matches) if sample.topics[1:] else ()
    elif counts[0] != counts[1]:
        yield error(
            f"Topic {predictions.topic.name!r} has {count(counts[0], 'partition')} and "
            f"{labels.topic.name!r} has {counts[1]}, so the worker would refuse to start.",
            "Set join.repartition = true.",
        )
    elif counts[0] == 1:
        yield ok("Both topics have 1 partition, so one worker does all the work.")
    elif apart := _items_apart(predictions, labels, matches):
        yield apart
    else:
        yield _co_partitioning(predictions, labels, matches, counts[0])
    held = {partition: len(offsets) for partition, offsets in predictions.topic.held.items()}
    yield from warnings(skewed_partitions(settings, held))


def _each_topic(sample: Sample, matches: Matches) -> Iterator[Remark]:
    """In the figures of a whole side, its other topics would hide one that adds nothing."""
    usable = Counter(seen.offset_range.topic for seen in sample.usable)
    paired = Counter(pair[sample.side].offset_range.topic for pair in matches.pairs)
    for name, held, _ in sample.topics:
        text = f"Topic {name!r} has {count(len(held), 'partition')}"
        if not any(held.values()):
            yield note(f"{text} and no records.")
        elif not usable[name]:
            yield warning(
                f"{text}, and none of the records read from it is usable.",
                f"All of {sample.name}.topic share one config, so give their records one shape.",
            )
        else:
            found = f"{count(usable[name], 'usable record')} and {count(paired[name], 'pair')}"
            yield (ok if paired[name] else note)(f"{text}, with {found} in the sample.")


def _items_apart(predictions: Sample, labels: Sample, matches: Matches) -> Remark | None:
    """A message is in one partition, whatever the IDs of its items."""
    names = [f"{it.name}.id" for it in (predictions, labels) if it.table.items_have_ids]
    apart = _count_apart(matches)
    if not names or (not apart and len(matches.pairs) >= _ENOUGH_PAIRS):
        return None
    share = f"{percent(apart / len(matches.pairs))} of labels are" if apart else "labels may be"
    return fault(
        apart > len(matches.pairs) / 20,
        f"By {' and '.join(names)}, each item of a batch has an ID of its own, but a message has "
        f"one key. So {share} in another partition than their prediction, never to be joined.",
        "Set join.repartition = true.",
    )


def _count_apart(matches: Matches) -> int:
    return sum(
        it.prediction.offset_range.partition != it.label.offset_range.partition
        for it in matches.pairs
    )


def _co_partitioning(
    predictions: Sample, labels: Sample, matches: Matches, partitions: int
) -> Remark:
    pairs, apart = matches.pairs, _count_apart(matches)
    cause = _cause(predictions, labels) or _spelt_apart(matches)
    if apart:
        return fault(
            apart > len(pairs) / 20,
            f"{percent(apart / len(pairs))} of labels are in another partition than their "
            f"prediction, and would never be joined. {cause}".strip(),
            _ADVICE,
        )
    if cause and len(pairs) < _ENOUGH_PAIRS:
        text = f"Labels may not be in the partition of their prediction. {cause}"
        return warning(text, _ADVICE) if pairs else error(text, _ADVICE)
    text = f"Both topics have {partitions} partitions"
    if not pairs:
        return note(f"{text}. No pair was found to show that they agree on an ID's partition.")
    return ok(f"{text}, and each label found is in the partition of its prediction.")


def _cause(predictions: Sample, labels: Sample) -> str:
    first, second = placements = _placement(predictions), _placement(labels)
    faults = [
        f"Topic {sample.topic.name!r} {placement.fault}."
        for sample, placement in zip((predictions, labels), placements, strict=True)
        if placement.fault
    ]
    if first.hashes and second.hashes and not first.hashes & second.hashes:
        faults.append(
            f"The producers hash keys differently: predictions with {_named(first.hashes)}, "
            f"labels with {_named(second.hashes)}."
        )
    return " ".join(faults)


def _spelt_apart(matches: Matches) -> str:
    """The join ignores how a UUID is spelt, but no producer's hash does."""
    for prediction, label in matches.pairs:
        first, second = prediction.key or b"", label.key or b""
        if first != second and folded(first) == folded(second):
            return (
                f"Their keys spell one UUID in two ways, which hash differently: {shown(first)} "
                f"in the predictions and {shown(second)} in the labels."
            )
    return ""


def _placement(sample: Sample) -> _Placement:
    tried = sample.usable[:: len(sample.usable) // _KEYS_TRIED + 1]
    if not tried:
        return _Placement()
    if sum(seen.key is None for seen in tried) > len(tried) / 20:
        return _Placement(fault="has records with no key")
    strangers = [it for it in tried if folded(it.key or b"") not in parts_of(split_row(it.id)[0])]
    if len(strangers) > len(tried) / 20 and not sample.table.key_deserializer:
        seen = next(seen for seen in strangers if seen.key is not None)
        example = f"key {shown(seen.key)} for ID {shown_id(split_row(seen.record.event_id)[0])}"
        return _Placement(fault=f"is not keyed by ID ({example})")
    partitions = len(sample.topic.held)
    placers = [_placers(seen, partitions) for seen in tried]
    if common := frozenset.intersection(*placers):
        return _Placement(common)
    return _Placement(fault=_irregularity(tried, placers, partitions))


def _irregularity(tried: Sequence[Seen], placers: list[frozenset[str]], partitions: int) -> str:
    """Why no one hash placed every key."""
    names = [name for name, _ in Counter(name for each in placers for name in each).most_common()]
    for name in names:
        strays = [seen for seen, each in zip(tried, placers, strict=True) if name not in each]
        if len(strays) < _ENOUGH_STRAYS:
            return "has a few keys that are not where their hash would put them"
        for fewer in range(max(seen.offset_range.partition for seen in strays) + 1, partitions):
            if all(name in _placers(seen, fewer) for seen in strays):
                return f"grew from {fewer} to {partitions} partitions, which moved its keys"
    if all(each & set(names[:2]) for each in placers):
        return f"has producers that hash keys differently, with {_named(frozenset(names[:2]))}"
    return "is partitioned by none of the usual hashes"


def _placers(seen: Seen, partitions: int) -> frozenset[str]:
    return frozenset(placing_hashes(seen.key or b"", seen.offset_range.partition, partitions))


def _named(hashes: frozenset[str]) -> str:
    return " or ".join(f"{name} (as in {CLIENTS[name]})" for name in sorted(hashes))
