"""How one topic's records decode, and which paths would do better."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Final

from worker.check.paths import as_decoded, places_in
from worker.check.remark import Remark, error, fault, note, ok, warning, warnings
from worker.check.sample import Sample
from worker.check.suggest import suggest_filter, suggest_path, user_path
from worker.config import Settings
from worker.config.inputs import each_of
from worker.config.paths import Each, format_path, parse_path
from worker.core.decode import Unusable
from worker.core.decode.errors import shown, shown_id
from worker.core.decode.field import Field
from worker.core.decode.unread import width_by_shape
from worker.core.findings.users import Users, few_users
from worker.core.findings.words import count, percent, quoted
from worker.core.record import DEAD_LETTER, IGNORED, PREDICTION
from worker.core.windows.update import iso_time

_ITEMS_OF_A_BATCH: Final = 100


def findings(settings: Settings, sample: Sample) -> Iterator[Remark]:
    topic, refused = repr(sample.topic.name), sample.dead_letters.by_kind
    if not sample.read:
        yield warning(
            f"Topic {topic} has no records, so its fields could not be checked.",
            "Check again once it has some.",
        )
        return
    held = sum(map(len, sample.topic.held.values()))
    read = f"all of {topic}" if sample.whole else f"{topic}, which holds about {held:,}"
    tally = f"Read {count(sample.read, 'record')} from {read}: {len(sample.usable):,} usable"
    tally += " items" * sample.table.reads_batches
    tally += f", {sample.ignored:,} ignored." if sample.ignored else "."
    yield ok(tally) if sample.usable and not refused else note(tally)
    if sample.cut_short:
        yield note("Time ran out before the sample was complete, so its figures are rougher.")
    if sample.usable:
        yield note(f"One reads as {_describe(sample.usable[-1].record)}.")
    elif not refused:
        yield _all_ignored(sample)
    yield from warnings(*sample.decoder.findings())
    yield from _misfit_slice(settings, sample)
    paths = [
        (f"{sample.name}.{key}", path) for key, path in sample.table.paths() if key != "filter"
    ]
    yield from _refusals(sample, paths)
    yield from _never_found(sample, paths)
    if sample.side == PREDICTION and sample.usable:
        yield from _users(settings, sample) if settings.predictions.user else _unnamed_users(sample)


def values_at(sample: Sample, path: str, messages: Sequence[Any]) -> list[Any]:
    """What each message or item has at this path, or None, if it can be parsed."""
    field, found = Field("", path), []
    for _, parts in as_decoded(messages, sample.decoder, parse_path(path).part == "value"):
        with suppress(Unusable):
            found += field.find_all(parts)[:_ITEMS_OF_A_BATCH] or [None]
    return found


def commonest(found: Sequence[Any]) -> str:
    counts = Counter(shown(value) for value in found if value is not None)
    return ", ".join(text for text, _ in counts.most_common(6)) + (", ..." * (len(counts) > 6))


def _misfit_slice(settings: Settings, sample: Sample) -> Iterator[Remark]:
    """A slice of a flat tensor must take one value of each row, or it mixes rows and classes."""
    part, steps = parse_path(each_of(settings.predictions.score)[0])
    each = steps[-1] if sample.side == PREDICTION and len(steps) > 1 else None
    if not isinstance(each, Each) or settings.predictions.classes:
        return
    shapes = values_at(
        sample, format_path(part, (*steps[:-2], "shape")), sample.examples[PREDICTION]
    )
    for width in sorted(set(filter(None, map(width_by_shape, shapes))) - {each.stride})[:1]:
        fitting = format_path(part, (*steps[:-1], Each(1, None, width) if width > 1 else Each()))
        yield warning(
            f"predictions.score takes one value in {each.stride}, but by the tensor's shape a row "
            f"has {width}.",
            f"Try predictions.score = {quoted(fitting)}.",
        )


def _users(settings: Settings, sample: Sample) -> list[Remark]:
    """A path that finds none has a remark of its own."""
    users = Users()
    for seen in sample.usable:
        users.add(seen.record.user)
    return warnings(few_users(settings, [users])) if users.digests else []


def _unnamed_users(sample: Sample) -> Iterator[Remark]:
    if path := user_path(places_in(sample.examples[PREDICTION], sample.decoder), sample.table.id):
        yield note(
            f"Field {path!r} looks like a user's ID. One user's many events are not independent, "
            "so they narrow the interval too far, and a bot can raise an alert.",
            f"If users come back, set predictions.user = {quoted(path)}.",
        )


def _describe(record: Any) -> str:
    outcome = "a positive" if record.positive else "a negative"
    outcome = f"score {record.score:.6g}" if record.kind == PREDICTION else outcome
    return f"ID {shown_id(record.event_id)}, {outcome}, at {iso_time(record.time_ms)}"


def _all_ignored(sample: Sample) -> Remark:
    functions = [key for key in ("value_deserializer", "transform") if getattr(sample.table, key)]
    messages = sample.examples[IGNORED]
    sees_all = all(parse_path(path).part == "value" for path in sample.table.filter)
    if functions and messages and sees_all and not any(as_decoded(messages, sample.decoder)):
        return error(
            f"Every record is a delete, or {sample.name}.{' or '.join(functions)} ignores it.",
            "See that the function returns the record's fields, and not None.",
        )
    if not sample.table.filter or not sample.examples[IGNORED]:
        return warning("Every record is a tombstone or a delete, so no field could be checked.")
    held = []
    for path in sample.table.filter:
        found = commonest(values_at(sample, path, sample.examples[IGNORED]))
        held.append(f"{quoted(path)} is {found or 'missing'}")
    return error(
        f"No record passes {sample.name}.filter.",
        f"Change it to fit the records, in which {' and '.join(held)}.",
    )


def _refusals(sample: Sample, paths: list[tuple[str, str]]) -> Iterator[Remark]:
    tally = sample.dead_letters
    if not tally.by_kind:
        return
    bad = places_in(sample.examples[DEAD_LETTER], sample.decoder)
    good = places_in(sample.examples[sample.side], sample.decoder)
    for kind, number in tally.by_kind.most_common(5):
        letter = tally.first[kind]
        own = [path for setting, path in paths if setting == kind]
        path = next((it for it in own if f"field {it!r}" in letter.reason), next(iter(own), None))
        advice = ""
        if path is not None and sample.usable:
            advice = suggest_filter(sample.name, good, bad) if "missing" in letter.reason else ""
        elif path is not None and "labels.positive" in letter.reason:
            found = values_at(sample, path, sample.examples[DEAD_LETTER])
            advice = f"The labels seen are {commonest(found)}."
        elif path is not None:
            advice = suggest_path(kind, path, bad, own)
        yield fault(
            tally.is_most(),
            f"{count(number, 'record')} ({percent(number / tally.records)}) would be "
            f"dead-lettered, as at partition {letter.partition}, offset {letter.offset}: "
            f"{letter.reason}.",
            advice,
        )


def _never_found(sample: Sample, paths: list[tuple[str, str]]) -> Iterator[Remark]:
    """The decoder stops at a record's first fault, and lets a segment or a version be missing."""
    messages = sample.examples[sample.side] or sample.examples[DEAD_LETTER]
    for setting, path in paths:
        found = values_at(sample, path, messages)
        is_reported = setting in sample.dead_letters.by_kind
        if not is_reported and found and all(value is None for value in found):
            own = [it for other, it in paths if other == setting]
            advice = suggest_path(setting, path, places_in(messages, sample.decoder), own)
            text = f"{setting}: field {path!r} is in none of {count(len(found), 'record')}."
            yield fault(not sample.usable and ".segments." not in setting, text, advice)
