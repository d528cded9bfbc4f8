"""Turn the rows of one side's files into the records that the worker's topics would have held.

Every row is accounted for. One that cannot be used becomes a dead letter and is explained in
`skipped`; an input with no usable row at all is an error.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import groupby, product
from operator import itemgetter
from pathlib import Path
from typing import Final, Self

from worker.config import Settings
from worker.config.inputs import InputSettings, each_of, refuse_unequal_ids
from worker.core.decode.dates import NEEDS_FORMAT
from worker.core.findings.decoding import DeadLetterTally
from worker.core.findings.delays import Delays
from worker.core.findings.finding import Finding
from worker.core.findings.labels import late_labels
from worker.core.record import DEAD_LETTER, LABEL, PREDICTION, UNSAMPLED, DeadLetter, Record
from worker.errors import UsageError
from worker.replay.files.folders import list_files
from worker.replay.records.fields import Fields
from worker.replay.records.passes import Pairing, RecordCounts
from worker.replay.records.pieces import Piece, Pieces
from worker.replay.records.shortcut import RowDecoder
from worker.replay.records.skipped import Skipped
from worker.replay.tables.by_column import set_column
from worker.replay.tables.columns import list_names
from worker.replay.tables.table import Chunk, Use

_TITLES: Final = ("predictions", "labels")
_BOTH_WAYS: Final = (_TITLES, _TITLES[::-1])
_ROW_NUMBER: Final = "\0row"  # stands in for the ID column, under a name that no file has
_ENOUGH_TO_JUDGE: Final = 5  # rows of one file among several


class Reader(ABC):
    """One side's records in the files' order, and what became of their rows. Use it in `with`.

    A record's offset is the number of rows before its own.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        settings: Settings,
        sides: Sequence[int],
        required: Sequence[str],
        encoding: str | None,
    ) -> None:
        files = list_files(paths)
        self.is_piped = any(file.is_pipe for file in files)
        self.rows = 0
        self.is_at_end = False
        self.skipped = Skipped()
        self.counts = RecordCounts()
        self.dead_letters = [DeadLetterTally(PREDICTION), DeadLetterTally(LABEL)]
        self._settings = settings
        tables = {_TITLES[it]: getattr(settings, _TITLES[it]) for it in sides}
        self.pieces = Pieces(files, tables, required, encoding, self._bind)
        self.name = self.pieces.first.table.source.name
        if len(files) > 1:
            self.name = str(paths[0]) if len(paths) == 1 else f"{self.name} and the other files"
        self._sides = sides
        self._decoders: dict[str, list[RowDecoder]] = {}  # by their settings, which files may share
        self._keyed: tuple[Settings | None, str] = None, ""  # the last of those
        self._now_ms = time.time_ns() // 1_000_000

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.pieces.close()

    def batches(self) -> Iterator[list[Record]]:
        for piece, chunks in groupby(self.pieces.chunks(), itemgetter(0)):
            rows, usable, skipped = self.rows, sum(self.counts.usable), self.skipped.rows
            for _, chunk in chunks:
                records = self._decode(self._decoders_of(piece.settings), piece, chunk)
                self._count(records, piece, chunk)
                self.rows += len(chunk.rows)
                yield records
            is_useless = sum(self.counts.usable) == usable
            is_broken = self.skipped.rows - skipped >= max(_ENOUGH_TO_JUDGE, self.rows - rows)
            if is_useless and is_broken and piece.table.name != self.name:
                raise UsageError(f"{piece.table.name} has no usable rows; {self.skipped.latest}")
        self._check_result()
        self.is_at_end = True

    def findings(self) -> list[Finding]:
        """Those that only its decoders can make."""
        decoders = [it.decoder for each in self._decoders.values() for it in each]
        found = {(it.kind, it.setting): it for decoder in decoders for it in decoder.findings()}
        return list(found.values())

    def delays(self) -> Delays | None:
        """Of all its labels, if their rows also hold their predictions."""
        return None

    @abstractmethod
    def _bind(self, fields: Fields) -> Settings:
        """The settings for one file."""

    @abstractmethod
    def _decode(self, decoders: list[RowDecoder], piece: Piece, chunk: Chunk) -> list[Record]: ...

    @abstractmethod
    def _check_result(self) -> None:
        """Raise UsageError if the whole input was of no use."""

    def _decoders_of(self, settings: Settings) -> list[RowDecoder]:
        if settings is not self._keyed[0]:
            self._keyed = settings, repr((settings.predictions, settings.labels))
        key = self._keyed[1]
        if key not in self._decoders:
            self._decoders[key] = [RowDecoder(settings, side) for side in self._sides]
        return self._decoders[key]

    def _count(self, records: list[Record], piece: Piece, chunk: Chunk) -> None:
        before = list(self.counts.usable)
        for record in self.counts.add(records):
            if reason := chunk.unreadable.get(record.offset - self.rows):
                record.kind = DEAD_LETTER
                record.dead_letter = DeadLetter(reason, self.name, 0, record.offset)
            if (letter := record.dead_letter) is not None:
                place = self._place(piece, chunk, record.offset)
                self._refuse_if_ambiguous(place, letter.reason)
                item = "" if letter.row is None else f" (row {letter.row} of its batch)"
                self.skipped.add(place + item, letter.reason)
                is_label = letter.reason.startswith("labels.")
                self.dead_letters[self._sides[-1 if is_label else 0]].add(letter)
            elif record.kind == UNSAMPLED:
                for tally in self.dead_letters:  # a scored row stands for both sides
                    tally.unsampled += 1
        for side, tally in enumerate(self.dead_letters):
            tally.records += self.counts.usable[side] - before[side]

    def _place(self, piece: Piece, chunk: Chunk, offset: int) -> str:
        place = f"{piece.table.place} {chunk.numbers[offset - self.rows]}"
        return place if piece.table.name == self.name else f"{piece.table.name}: {place}"

    def _refuse_if_ambiguous(self, place: str, reason: str) -> None:
        """Dates that start far into a column. Skipping them would drop the rest of it."""
        if reason.endswith(NEEDS_FORMAT):
            raise UsageError(f"{self.name}: {place}: {reason}")

    def _all_left_out(self, title: str, what: str) -> str:
        side = getattr(self._settings, title)
        causes = [f"{title}.filter leaves out"] * bool(side.filter)
        causes += [f"{title}.transform returns None for"] * bool(side.transform)
        return f"{' or '.join(causes)} every {what}" if causes else "every row is a delete"

    def _nothing_usable(self, what: str, otherwise: str) -> UsageError:
        if not self.rows:
            return UsageError(f"{self.name} has a header but no rows")
        if kinds := self.skipped.kinds():
            otherwise = ": ".join(kinds[0].examples[0])
        table = self.pieces.first.table
        if not table.declares_columns and table.columns:
            otherwise += f" (its fields are {list_names(table.columns)})"
        if self.rows == 1 and table.if_only_row:
            otherwise += f". {table.if_only_row}"
        return UsageError(f"{self.name} has no usable {what}; {otherwise}")


class SideReader(Reader):
    """The reader of files of predictions, or of labels."""

    def __init__(
        self, paths: Sequence[Path], settings: Settings, side: int, encoding: str | None
    ) -> None:
        refuse_unequal_ids(settings.predictions, settings.labels)
        self._side, self._title = side, _TITLES[side]
        paths_read = getattr(settings, self._title).paths()
        required = [path for key, path in paths_read if key in ("id", "score", "label")]
        super().__init__(paths, settings, [side], required, encoding)

    def _bind(self, fields: Fields) -> Settings:
        paths = each_of(getattr(self._settings, self._title).id)
        id_paths = [fields.bind(f"{self._title}.id", path, Use.ID) for path in paths]
        return fields.for_side(self._settings, self._title, id_paths)

    def _decode(self, decoders: list[RowDecoder], piece: Piece, chunk: Chunk) -> list[Record]:
        return decoders[0].decode(chunk.rows_for(self._title), self.rows, self._now_ms)

    def _check_result(self) -> None:
        # Having no labels yet is a state of affairs; having only broken ones is a mistake.
        is_mistake = self.skipped.rows or (self.rows and self._settings.labels.transform)
        if not self.counts.usable[self._side] and (self._side == PREDICTION or is_mistake):
            raise self._nothing_usable(self._title, self._all_left_out(self._title, "row"))


class ScoredReader(Reader):
    """The reader of files whose rows hold a prediction, and its label if it has one.

    With no ID column each row is an event of its own. A `time` or a `row` that only one side has
    serves both, and so does an ID.
    """

    def __init__(self, paths: Sequence[Path], settings: Settings, encoding: str | None) -> None:
        predictions, labels = settings.predictions, settings.labels
        if labels.all_positive:
            raise UsageError("labels.all_positive needs a file of labels: name it with --labels")
        self._given = settings
        shared = {title: _with_loans(settings, title, other) for title, other in _BOTH_WAYS}
        self._has_ids: bool | None = None
        self._last_number = 0
        required = [*each_of(predictions.score), labels.label]
        settings = settings.model_copy(update=shared)
        super().__init__(paths, settings, [PREDICTION, LABEL], required, encoding)
        self.pairing = Pairing(settings.join.max_delay, bool(self._has_ids))

    def findings(self) -> list[Finding]:
        """A column of times that serves both sides is named once, by a side that names it."""
        predictions, labels = self._given.predictions, self._given.labels
        echo = "" if predictions.time else "predictions.time_format"
        if predictions.time and labels.time in (None, predictions.time):
            echo = "labels.time_format"
        return [it for it in super().findings() if it.setting != echo]

    def delays(self) -> Delays | None:
        """None if no row was skipped as late: then only labels on rows of their own can be."""
        delays: Delays = self.pairing.delays
        return delays if delays.late() or delays.distant else None

    def _bind(self, fields: Fields) -> Settings:
        predictions, labels = self._settings.predictions, self._settings.labels
        score = each_of(predictions.score)[0]
        only_scores = fields.find("predictions", score) and not fields.find("labels", labels.label)
        if only_scores and fields.must_have("labels"):
            error = fields.missing("labels.label", labels.label)
            raise UsageError(f"{error}, or name a file of labels with --labels")
        ids = self._bind_ids(fields)
        if self._has_ids not in (None, bool(ids)):
            fields.bind("predictions.score", score, Use.NUMBER)  # the likelier fault
            raise UsageError(
                f"{fields.table.name} {'has' if ids else 'lacks'} the column {predictions.id!r}, "
                "unlike the first file; give all the files IDs, or none"
            )
        self._has_ids = bool(ids)
        for (title, other), key in product(_BOTH_WAYS, ("time", "row")):
            path = getattr(getattr(self._given, title), key)
            if path and not getattr(getattr(self._given, other), key):
                fields.lend(path, title, other)
        settings = fields.for_side(self._settings, "predictions", ids or [_ROW_NUMBER])
        return fields.for_side(settings, "labels", ids or [_ROW_NUMBER])

    def _bind_ids(self, fields: Fields) -> list[str]:
        """The first side's `id` that the file has. One that has only some parts is a mistake."""
        wanted = [(it, each_of(getattr(self._settings, it).id)) for it in _TITLES]
        wanted.sort(key=lambda it: len(it[1]) == 1)  # parts are never the default
        for (title, paths), (holder, other) in product(wanted, _BOTH_WAYS):
            if any(fields.find(holder, path) for path in paths):
                for path in paths:
                    fields.lend(path, holder, other)
                return [fields.bind(f"{title}.id", path, Use.ID) for path in paths]
        return []

    def _decode(self, decoders: list[RowDecoder], piece: Piece, chunk: Chunk) -> list[Record]:
        if not self._has_ids:
            shift = max(0, self._last_number + 1 - chunk.numbers[0])  # past an earlier file's
            for rows in chunk.rows, *chunk.made.values():
                set_column(rows, _ROW_NUMBER, map(shift.__add__, chunk.numbers))
            self._last_number = chunk.numbers[-1] + shift
        decoders[1].release_ids()
        predictions = decoders[0].decode(chunk.rows_for("predictions"), self.rows, self._now_ms)
        same_ids = None if chunk.made or decoders[0].decoder.reads_batches() else predictions
        labels = decoders[1].decode(chunk.rows_for("labels"), self.rows, self._now_ms, same_ids)
        records: list[Record] = self.pairing.pair(predictions, labels)
        for offset in self.pairing.late_offsets:
            reason = "the label is more than join.max_delay from its prediction"
            self.skipped.add(self._place(piece, chunk, offset), reason)
        return records

    def _check_result(self) -> None:
        if not self.counts.usable[PREDICTION]:
            raise self._nothing_usable("rows", self._all_left_out("predictions", "one"))
        if not self.counts.usable[LABEL]:
            if late := late_labels(self._settings, self.pairing.delays):
                misread = [it for it in self.findings() if it.kind == "misread_times"]
                cause = next(iter(misread), late)
                raise UsageError(f"{self.name} has no usable labels. {cause.text} {cause.advice}")
            advice = "set labels.label in --config, or name a file of labels with --labels"
            path = self._settings.labels.label
            advice += ", and see what labels.transform returns" * bool(self._given.labels.transform)
            raise self._nothing_usable("labels", f"no row has {path!r}: {advice}")


def _with_loans(settings: Settings, title: str, other_title: str) -> InputSettings:
    """A side's settings in a scored file. A column of its own keeps its own pattern and zone."""
    own, other = getattr(settings, title), getattr(settings, other_title)
    keys = ["time", "row"]
    if not (own.time and other.time) or own.time == other.time:
        keys += ["time_format", "time_zone"]
    elif other.time_format in ("day_first", "month_first", "spreadsheet", "epoch"):
        keys += ["time_format"]  # these only settle a doubt, as one program wrote the whole file
    loans = {key: getattr(other, key) for key in keys if not getattr(own, key)}
    lent: InputSettings = own.model_copy(update=loans)
    return lent
