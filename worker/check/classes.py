"""Whether the labels hold both classes, and enough of each for a window."""

from collections import Counter
from collections.abc import Iterator
from typing import Final

from worker.check.fields import commonest, values_at
from worker.check.remark import Remark, error, fault, note, ok, warning
from worker.check.sample import Sample
from worker.config import Settings
from worker.core.decode.values import read_spelling
from worker.core.findings.words import count, percent
from worker.core.record import FIRST_CLASS

_ENOUGH_LABELS: Final = 20  # to believe that the other class will not come
_FEW_IN_A_WINDOW: Final = 30


def findings(settings: Settings, labels: Sample) -> Iterator[Remark]:
    total = len(labels.usable)
    positives = sum(seen.record.positive for seen in labels.usable)
    if not total:
        return
    if settings.predictions.classes:
        yield _shares(settings, labels)
    elif 0 < positives < total:
        yield ok(
            f"{percent(positives / total)} are positive: {count(positives, 'positive')} "
            f"and {count(total - positives, 'negative')}."
        )
        yield from _rare_class(settings, positives / total, len(labels.topic.held))
    elif misnamed := _misnamed_class(settings, labels, "negative" if positives else "positive"):
        yield misnamed
    elif not positives:
        yield warning(
            f"None of {count(total, 'label')} is positive. There is no AUC until one is.",
            "If positives are not that rare, see that labels.label and labels.positive are right.",
        )
    elif settings.join.on_timeout == "negative":
        yield ok("All are positive, and a prediction that gets no label counts as a negative.")
    else:
        yield fault(
            total >= _ENOUGH_LABELS or settings.labels.all_positive,
            "Every label is positive, so there would never be an AUC.",
            'If only positives are reported, set join.on_timeout = "negative".',
        )


def _shares(settings: Settings, labels: Sample) -> Remark:
    names = settings.predictions.class_names
    counts = Counter(names[seen.record.label - FIRST_CLASS] for seen in labels.usable)
    (most, many), (least, few) = counts.most_common()[0], counts.most_common()[-1]
    if most == least:
        return warning(f"Every label is {most!r}. There is no AUC until another class comes.")
    text = (
        f"They name {len(counts)} of {len(names)} classes, from {most!r} "
        f"({percent(many / counts.total())}) to {least!r} ({percent(few / counts.total())})."
    )
    if absent := [name for name in names if name not in counts]:
        return note(f"{text} A class that has none, as {absent[0]!r}, is left out of the mean.")
    return ok(text)


def _misnamed_class(settings: Settings, labels: Sample, absent: str) -> Remark | None:
    """Several values all fell in one class, and the config's name for the other fits none."""
    table = settings.labels
    if getattr(table, absent) is None or (table.positive and table.negative):
        return None
    found = values_at(labels, table.label, labels.examples[labels.side])
    if len({read_spelling(value) for value in found}) < 2:
        return None
    return error(
        f"No label has a value that is in labels.{absent}.",
        f"Choose among the labels seen: {commonest(found)}.",
    )


def _rare_class(settings: Settings, share: float, partitions: int) -> Iterator[Remark]:
    size, rarer = settings.window.size, min(share, 1 - share)
    if size is None or settings.join.on_timeout == "negative":
        return
    expected = size * partitions * rarer
    if expected < _FEW_IN_A_WINDOW:
        yield warning(
            f"All partitions' windows together would hold only about {expected:.2g} "
            f"{'positives' if share < 0.5 else 'negatives'}, so the AUC would be noisy.",
            f"Raise window.size to {round(float(f'{300 / partitions / rarer:.1g}'))} or more.",
        )
