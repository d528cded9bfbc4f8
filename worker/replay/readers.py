"""Turn the rows of a table into the records that the worker's topics would have held.

Every row is accounted for. One that cannot be used becomes a dead letter and is explained in
`skipped`; an input with no usable row at all is an error.
"""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Set
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.findings.decoding import DeadLetterTally
from worker.core.findings.delays import Delays
from worker.core.record import (
    DEAD_LETTER,
    IGNORED,
    LABEL,
    PREDICTION,
    UNSAMPLED,
    DeadLetter,
    Record,
)
from worker.errors import UsageError
from worker.replay.columns import list_names
from worker.replay.fields import Fields
from worker.replay.formats import open_table
from worker.replay.skipped import Skipped
from worker.replay.table import Row, Table, Use

_ROW_NUMBER: Final = "\0row"  # stands in for the ID column, under a name that no file has
_NO_LABEL: Final = re.compile(r"labels\.label: field .* is (missing or null$|nan,|' *',)")


class Reader(ABC):
    """One input's records in the file's order, and what became of its rows."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.name = table.source.name
        self.rows = 0
        self.skipped = Skipped(table.place)
        self.usable = [0, 0]  # by side
        self.positives = 0
        self.newest_ms = [0, 0]
        self.disorder_ms = [0, 0]  # the furthest that a row's time lay behind an earlier row's
        self.dead_letters = [DeadLetterTally(PREDICTION), DeadLetterTally(LABEL)]
        self.first_id: bytes | None = None
        self._fields = Fields(table)
        self._now_ms = time.time_ns() // 1_000_000

    def records(self) -> Iterator[Record]:
        for number, row in self.table.rows(self._fields.uses):
            self.rows += 1
            if isinstance(row, dict):
                records = self._decode(row, number)
            elif row is None:
                records = (Record(IGNORED, number),)
            else:
                letter = DeadLetter(row.reason, self.name, 0, number)
                records = (Record(DEAD_LETTER, number, dead_letter=letter),)
            for record in records:
                if record.kind <= LABEL:
                    self._count(record)
                elif record.dead_letter is not None:
                    self.skipped.add(number, record.dead_letter.reason)
                    self.dead_letters[self._side_of(record.dead_letter)].add(record.dead_letter)
                elif record.kind == UNSAMPLED:
                    for tally in self.dead_letters:  # a scored row stands for both sides
                        tally.unsampled += 1
                yield record
        self._check_result()

    def _count(self, record: Record) -> None:
        side, time_ms = record.kind, record.time_ms
        self.usable[side] += 1
        self.dead_letters[side].records += 1
        self.positives += record.positive
        if self.first_id is None:
            self.first_id = record.event_id
        if time_ms >= self.newest_ms[side]:
            self.newest_ms[side] = time_ms
        else:
            self.disorder_ms[side] = max(self.disorder_ms[side], self.newest_ms[side] - time_ms)

    def delays(self) -> Delays | None:
        """Of all its labels, if their rows also hold their predictions."""
        return None

    @abstractmethod
    def label_spellings(self) -> Set[str]: ...

    @abstractmethod
    def _side_of(self, letter: DeadLetter) -> int: ...

    @abstractmethod
    def _decode(self, row: Row, number: int) -> tuple[Record, ...]: ...

    @abstractmethod
    def _check_result(self) -> None:
        """Raise UsageError if the whole input was of no use."""

    def _nothing_usable(self, what: str, otherwise: str) -> UsageError:
        if not self.rows:
            return UsageError(f"{self.name} has a header but no rows")
        if kinds := self.skipped.kinds():
            otherwise = ": ".join(kinds[0].examples[0])
        if not self.table.declares_columns and self.table.columns:
            otherwise += f" (its fields are {list_names(self.table.columns)})"
        return UsageError(f"{self.name} has no usable {what}; {otherwise}")


class SideReader(Reader):
    """A file of predictions, or one of labels."""

    def __init__(self, table: Table, settings: Settings, side: int) -> None:
        super().__init__(table)
        self._side = side
        self._title = "predictions" if side == PREDICTION else "labels"
        bind = self._fields.for_predictions if side == PREDICTION else self._fields.for_labels
        id_path = getattr(settings, self._title).id
        id_path = self._fields.bind(f"{self._title}.id", id_path, Use.ID)
        self._decoder = Decoder(bind(settings, id_path), side)

    def label_spellings(self) -> Set[str]:
        return self._decoder.label_spellings()

    def _side_of(self, letter: DeadLetter) -> int:
        return self._side

    def _decode(self, row: Row, number: int) -> tuple[Record, ...]:
        return (self._decoder.decode_row(row, number, self._now_ms),)

    def _check_result(self) -> None:
        # Having no labels yet is a state of affairs; having only broken ones is a mistake.
        if not self.usable[self._side] and (self._side == PREDICTION or self.skipped.rows):
            raise self._nothing_usable(self._title, f"{self._title}.filter leaves out every row")


class ScoredReader(Reader):
    """A file with scores and labels: each row is a prediction, then its label if it has one.

    With no ID column each row is an event of its own. With one time column, it serves both halves.
    """

    def __init__(self, table: Table, settings: Settings) -> None:
        super().__init__(table)
        fields, predictions, labels = self._fields, settings.predictions, settings.labels
        if labels.all_positive:
            raise UsageError("labels.all_positive needs a file of labels: name it with --labels")
        only_scores = fields.find(predictions.score) and not fields.find(labels.label)
        if only_scores and table.declares_columns:
            error = fields.missing("labels.label", labels.label)
            raise UsageError(f"{error}, or name a file of labels with --labels")
        ids = [path for path in (predictions.id, labels.id) if fields.find(path)]
        self.has_ids = bool(ids)
        self.unlabelled = 0
        id_path = fields.bind("predictions.id", ids[0], Use.ID) if ids else _ROW_NUMBER
        shared = {
            "predictions": predictions.model_copy(update={"time": predictions.time or labels.time}),
            "labels": labels.model_copy(update={"time": labels.time or predictions.time}),
        }
        settings = settings.model_copy(update=shared)
        self._predictions = Decoder(fields.for_predictions(settings, id_path), PREDICTION)
        self._labels = Decoder(fields.for_labels(settings, id_path), LABEL)
        self._label_path = labels.label
        self._max_delay_ms = settings.join.max_delay
        self._late = [0.0, 0.0]  # by class
        self._longest_delay_ms = 0

    def delays(self) -> Delays | None:
        """None if no row was skipped as late: then only labels on rows of their own can be."""
        in_time: list[float] = [self.usable[LABEL] - self.positives, self.positives]
        return Delays(in_time, self._late, self._longest_delay_ms) if any(self._late) else None

    def label_spellings(self) -> Set[str]:
        return self._labels.label_spellings()

    def _side_of(self, letter: DeadLetter) -> int:
        return LABEL if letter.reason.startswith("labels.") else PREDICTION

    def _decode(self, row: Row, number: int) -> tuple[Record, ...]:
        if not self.has_ids:
            row[_ROW_NUMBER] = number
        prediction = self._predictions.decode_row(row, number, self._now_ms)
        label = self._labels.decode_row(row, number, self._now_ms)
        if prediction.kind == IGNORED and self.has_ids and label.kind == LABEL:
            return (label,)  # filters tell the two kinds of row apart
        if prediction.kind != PREDICTION:
            # The label may still serve another model's row.
            return (prediction, label) if self.has_ids and label.kind == LABEL else (prediction,)
        if label.kind == LABEL:
            if (delay_ms := abs(label.time_ms - prediction.time_ms)) <= self._max_delay_ms:
                return prediction, label
            self._late[label.positive] += 1
            self._longest_delay_ms = max(self._longest_delay_ms, delay_ms)
            # It cannot pair, and its time would expire the rows that follow it.
            self.skipped.add(number, "the label is more than join.max_delay from its prediction")
            return prediction, Record(IGNORED, number)
        if label.dead_letter is None:
            return (prediction,)
        if _NO_LABEL.match(label.dead_letter.reason):
            self.unlabelled += 1
            return (prediction,)
        return prediction, label

    def _check_result(self) -> None:
        if not self.usable[PREDICTION]:
            raise self._nothing_usable("rows", "predictions.filter leaves out every one")
        if not self.usable[LABEL]:
            advice = "set labels.label in --config, or name a file of labels with --labels"
            raise self._nothing_usable("labels", f"no row has {self._label_path!r}: {advice}")


@contextmanager
def open_scored(path: Path, settings: Settings, encoding: str | None) -> Iterator[ScoredReader]:
    required = [settings.predictions.score, settings.labels.label]
    with open_table(path, required, encoding) as table:
        yield ScoredReader(table, settings)


@contextmanager
def open_side(
    path: Path, settings: Settings, side: int, encoding: str | None
) -> Iterator[SideReader]:
    predictions, labels = settings.predictions, settings.labels
    if side == PREDICTION:
        required = [predictions.id, predictions.score]
    else:
        required = [labels.id] if labels.all_positive else [labels.id, labels.label]
    with open_table(path, required, encoding) as table:
        yield SideReader(table, settings, side)
