# cython: auto_pickle=False
"""The decoder: it makes each message or row a record that is usable, ignored or a dead letter.

Ignored are tombstones, Debezium's deletes, and records that the filter leaves out. A record
whose ID is outside `join.sample` is read no further.

This is the worker's hottest loop, so each field's usual type is handled in place, and only the rest
goes to the readers in `values` and `times`, which define what is accepted.
"""

from typing import Any

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.math import isfinite
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.decode.field import Field
from cython.cimports.worker.core.decode.memo import Choice, RouteReader
from cython.cimports.worker.core.decode.parts import MessageParts
from cython.cimports.worker.core.decode.usual_time import read_usual_time
from cython.cimports.worker.core.ids import digest
from cython.cimports.worker.core.record import Record, blank_record

from worker.config import Settings
from worker.config.duration import format_duration
from worker.core import record as records
from worker.core.decode import values
from worker.core.decode.errors import Unusable
from worker.core.decode.parts import headers_of
from worker.core.decode.payload import Registry, is_deletion
from worker.core.decode.projection import projection_of
from worker.core.decode.times import MAX_TIME_MS, read_time
from worker.core.sampling import Sampling
from worker.core.windows.update import iso_time
from worker.errors import WorkerError

_NO_TIMESTAMP = cython.declare(cython.longlong, -1)
_MAX_TIME_MS = cython.declare(cython.longlong, MAX_TIME_MS)
_MAX_ID_BYTES = cython.declare(cython.Py_ssize_t, records.MAX_ID_BYTES)
_UNSAMPLED = cython.declare(cython.int, records.UNSAMPLED)


@cython.final
@cython.cclass
class Decoder:
    """Decodes one side of the join: `side` is PREDICTION or LABEL."""

    _side: cython.int
    _topic: str
    _max_future_ms: cython.longlong
    _sampling: object
    _always_kept: cython.double  # the lesser and greater of the shares in force
    _ever_kept: cython.double
    _changed_ms: cython.longlong
    _kept_offset: cython.longlong  # of the last record whose ID was read and kept
    _parts: MessageParts
    _filter: list[Any]
    _id: Field
    _time: Field
    _score: Field
    _weight: Field
    _routes: RouteReader
    _label: Choice
    _classes: Any
    _message_class: object
    _offset_of: Any
    _value_of: Any
    _timestamp_of: Any

    def __init__(self, settings: Settings, side: int, registry: Registry | None = None) -> None:
        predictions, labels = settings.predictions, settings.labels
        name = "predictions" if side == records.PREDICTION else "labels"
        table = getattr(settings, name)
        self._side = side
        self._topic = table.topic
        self._max_future_ms = settings.join.max_future
        self._sampling = Sampling.steady(settings.join.sample)
        self._parts = MessageParts(registry, outlined=True)
        self._filter = [
            Choice(Field(f"{name}.filter", path), values.OneOf(wanted).read)
            for path, wanted in table.filter.items()
        ]
        self._id = Field(f"{name}.id", table.id)
        if table.time is not None:
            self._time = Field(f"{name}.time", table.time)
        if side == records.PREDICTION:
            self._score = Field("predictions.score", predictions.score)
            if predictions.weight is not None:
                self._weight = Field("predictions.weight", predictions.weight)
            if predictions.model or predictions.segments:
                self._routes = RouteReader(predictions)
        elif not labels.all_positive:
            classes = self._classes = values.Classes(labels.positive, labels.negative)
            self._label = Choice(Field("labels.label", labels.label), classes.read)
        self._parts.project = projection_of(self._paths_into_value())

    def label_spellings(self) -> set[str]:
        """Those of "0", "1" and "-1" that it has accepted as labels."""
        return set() if self._classes is None else set(self._classes.spellings)

    def _paths_into_value(self) -> list[Any]:
        fields = [self._id, self._time, self._score, self._weight]
        choice: Choice
        for choice in [*self._filter, self._label]:
            fields.append(None if choice is None else choice.field)
        fields += [] if self._routes is None else self._routes.fields
        paths = []
        field: Field
        for field in filter(None, fields):
            if field.part == "value" and field.steps:
                paths += [field.steps, (field.text,)]  # as a flattened row would name it
        return paths

    def decode_messages(
        self, messages: list[Any], now_ms: cython.longlong, sampling: Any = None
    ) -> list[Record]:
        """Never raises for bad data. After RegistryUnavailable, pass the same messages again.

        `sampling` is their partition's `Sampling`, if `join.sample` may have changed.
        """
        self._sample_by(sampling or self._sampling)
        try:
            return [self._decode_message(message, now_ms) for message in messages]
        finally:
            self._parts.open_row(None)  # let go of the last message

    def decode_row(self, row: Any, offset: cython.longlong, now_ms: cython.longlong) -> Record:
        """Decode a row of a file, given as a dict. With no time path, its time is 0."""
        self._sample_by(self._sampling)
        self._parts.open_row(row)
        try:
            return self._decode(offset, 0 if self._time is None else _NO_TIMESTAMP, now_ms)
        except (WorkerError, MemoryError):
            raise
        except Exception as problem:
            return self._refuse(records.DeadLetter(_reason(problem), self._topic, 0, offset))

    @cython.cfunc
    def _sample_by(self, sampling: Any) -> None:
        share: cython.double = sampling[0]
        former: cython.double = sampling[1]
        self._always_kept, self._ever_kept = min(share, former), max(share, former)
        self._changed_ms, self._kept_offset = sampling[2], -1

    @cython.cfunc
    def _decode_message(self, message: Any, now_ms: cython.longlong) -> Record:
        if type(message) is not self._message_class:
            # Looking these up for each message would take a tenth of the time.
            kind = self._message_class = type(message)
            self._offset_of, self._value_of = kind.offset, kind.value
            self._timestamp_of = kind.timestamp
        offset: cython.longlong = self._offset_of(message)
        value = self._value_of(message)
        if value is None:
            return blank_record(records.IGNORED, offset)
        try:
            self._parts.open_message(message, value)
            timestamp_ms: cython.longlong = self._timestamp_of(message)[1]
            try:
                return self._decode(offset, timestamp_ms, now_ms)
            except Unusable:
                if not self._parts.is_pruned:
                    raise
            self._parts.unprune()  # only the whole value tells a deletion from a dead letter
            return self._decode(offset, timestamp_ms, now_ms)
        except (WorkerError, MemoryError):
            raise  # not the record's fault
        except Exception as problem:
            place = message.topic(), message.partition(), offset
            headers = tuple(headers_of(message))
            stamp = message.timestamp()[1]
            letter = records.DeadLetter(
                _reason(problem),
                *place,
                message.key(),
                value,
                headers,
                stamp if stamp >= 0 else None,
            )
            return self._refuse(letter.cut_to_fit())

    @cython.cfunc
    def _decode(
        self, offset: cython.longlong, timestamp_ms: cython.longlong, now_ms: cython.longlong
    ) -> Record:
        parts: MessageParts = self._parts
        condition: Choice
        for condition in self._filter:
            if not condition.holds(parts):
                return blank_record(records.IGNORED, offset)
        event_id: bytes = self._read_id()
        rank: cython.double = _rank(event_id) if self._always_kept < 1 else 0
        if rank >= self._ever_kept:
            return blank_record(_UNSAMPLED, offset)
        self._kept_offset = offset
        record: Record = blank_record(self._side, offset)
        record.event_id = event_id
        if self._score is not None:
            record.score = self._read_score()
            if self._weight is not None:
                record.weight = self._read_weight()
            if self._routes is not None:
                record.route = self._routes.route(parts)
        else:
            record.positive = self._label is None or self._label.read(parts)
        record.time_ms = self._read_time(timestamp_ms, now_ms)
        if rank >= self._always_kept:
            if self._score is None:
                record.probe = records.SAMPLE_PROBE
            elif record.time_ms <= self._changed_ms:
                return blank_record(_UNSAMPLED, offset)
        return record

    @cython.cfunc
    def _read_id(self) -> bytes:
        found = self._id.find_exact(self._parts)
        try:
            if type(found) is str:
                found = cython.cast(str, found).encode("utf-8")
            elif type(found) is int:
                found = str(found).encode("utf-8")
        except ValueError:
            pass  # read_id says why
        if type(found) is bytes and 0 < len(cython.cast(bytes, found)) <= _MAX_ID_BYTES:
            return found
        event_id: bytes = self._id.read(found, values.read_id)
        return event_id

    @cython.cfunc
    def _read_score(self) -> cython.double:
        found = self._score.find(self._parts)
        if type(found) is float and isfinite(found):
            return found
        return float(self._score.read(found, values.read_number))

    @cython.cfunc
    def _read_weight(self) -> cython.double:
        found = self._weight.find(self._parts)
        if (type(found) is float or type(found) is int) and 1 <= found <= 1_000_000:
            return found
        return float(self._weight.read(found, values.read_weight))

    @cython.cfunc
    def _read_time(self, timestamp_ms: cython.longlong, now_ms: cython.longlong) -> cython.longlong:
        time_ms: cython.longlong = timestamp_ms
        if self._time is not None:
            found = self._time.find(self._parts)
            time_ms = read_usual_time(found)
            if time_ms < 0:
                time_ms = self._time.read(found, read_time)
            if timestamp_ms >= 0 and time_ms - self._max_future_ms > timestamp_ms:
                raise self._in_future(time_ms, "the record's timestamp")
        elif time_ms < 0:
            raise Unusable("the record has no timestamp: set a time path")
        if time_ms - self._max_future_ms > now_ms or time_ms > _MAX_TIME_MS:
            raise self._in_future(time_ms, "the present")
        return time_ms

    def _in_future(self, time_ms: int, reference: str) -> Unusable:
        time = self._time
        subject = "the timestamp" if time is None else f"{time.setting}: field {time.text!r}"
        return Unusable(
            f"{subject} is {iso_time(time_ms) if time_ms <= MAX_TIME_MS else time_ms}, "
            f"more than join.max_future ({format_duration(self._max_future_ms)}) after {reference}"
        )

    @cython.cfunc
    def _refuse(self, letter: Any) -> Record:
        if is_deletion(self._parts.parsed_value, self._parts.raw_value):
            return blank_record(records.IGNORED, letter.offset)
        record: Record = blank_record(records.DEAD_LETTER, letter.offset)
        record.dead_letter = letter
        # One with no ID has escaped sampling, and would inflate the sample's share of dead letters.
        if self._kept_offset != letter.offset and _rank(b"%d" % letter.offset) >= self._ever_kept:
            record.weight = 0
        return record


@cython.cfunc
def _rank(event_id: bytes) -> cython.double:
    """Where an ID falls in [0, 1). The join's table hashes by the digest's other half."""
    digested: bytes = digest(event_id)
    bits: uint64_t = 0
    memcpy(cython.address(bits), PyBytes_AS_STRING(digested) + 8, 8)
    rank: cython.double = bits >> 11
    return rank / 9007199254740992.0  # 2^53


def _reason(problem: Exception) -> str:
    """Even a failure that no reader foresaw must not stop the partition at every restart."""
    if isinstance(problem, Unusable):
        return str(problem)
    return f"the record could not be read ({type(problem).__name__})"
