"""Whether the records have more classes than the config watches."""

from contextlib import suppress
from typing import Any

from worker.check.paths import as_decoded
from worker.check.remark import Remark, note, warning
from worker.check.sample import Sample
from worker.config import Settings
from worker.config.inputs import each_of
from worker.core.decode import Unusable
from worker.core.decode.field import Field
from worker.core.findings.class_layout import several_classes
from worker.core.record import DEAD_LETTER


def findings(settings: Settings, predictions: Sample, labels: Sample) -> list[Remark]:
    """To watch one class of several may be just what is meant, if the config works."""
    found = several_classes(settings, _values_by_id(predictions), _values_by_id(labels))
    remark = note if predictions.usable and not labels.dead_letters.by_kind else warning
    return [remark(found.text, found.advice)] if found else []


def _values_by_id(sample: Sample) -> dict[Any, Any]:
    values, fields = {}, [Field("", path) for path in each_of(sample.table.id)]
    messages = [*sample.examples[sample.side], *sample.examples[DEAD_LETTER]]
    for number, (_, parts) in enumerate(as_decoded(messages, sample.decoder)):
        with suppress(Unusable):
            found = [field.find(parts) for field in fields]
            values[(sample.name, number) if None in found else str(found)] = parts.value()
    return values
