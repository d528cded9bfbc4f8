# cython: auto_pickle=False
"""The decoder: it makes each message or row a record that is usable, ignored or a dead letter.

A batch gives a record for each item. A fault in what the items share makes one dead letter of all.

Ignored are tombstones, Debezium's deletes, and records that the filter or a user's function leaves
out. A record whose ID is outside `join.sample` is read no further.

This is the worker's hottest loop, so each field's usual type is handled in place, and only the rest
goes to the readers in `values` and `times`, which define what is accepted.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.math import isfinite
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.libc.string import memcpy
from cython.cimports.worker.core.calls import call_method
from cython.cimports.worker.core.classes import top_of
from cython.cimports.worker.core.decode.classes import ScoresReader
from cython.cimports.worker.core.decode.field import Field, count_items
from cython.cimports.worker.core.decode.memo import Choice, RouteReader
from cython.cimports.worker.core.decode.parts import MessageParts
from cython.cimports.worker.core.decode.usual_time import read_usual_time
from cython.cimports.worker.core.ids import digest, folded, is_uuid, item_id
from cython.cimports.worker.core.record import Record, blank_record
from xxhash import xxh32_intdigest

from worker.config import Settings
from worker.config.duration import format_duration
from worker.config.paths import format_path, parse_path
from worker.config.time_settings import zone_named
from worker.core import record as records
from worker.core.decode import values
from worker.core.decode.class_values import many_winners, unlisted_labels
from worker.core.decode.classes import ClassNames
from worker.core.decode.deletes import MARKS, is_deletion, is_marked_deleted, reads_marks
from worker.core.decode.errors import Unusable, UnusableItem
from worker.core.decode.functions import Deserializers, Transform
from worker.core.decode.id_parts import joined_id
from worker.core.decode.letters import dead_letter, item_letters, most_letters
from worker.core.decode.members import as_number
from worker.core.decode.old_times import OLD_MS, PAST_AGE_MS, OldTimes, fitting_format
from worker.core.decode.payload import Registry
from worker.core.decode.positions import ClassPositions
from worker.core.decode.projection import flat_projection_of, projection_of
from worker.core.decode.times import MAX_TIME_MS, read_time, why_ahead
from worker.core.decode.unread import all_rows
from worker.core.findings.decoding import unread_rows
from worker.core.findings.finding import Finding
from worker.core.ids import digest_as_spelt, spellings
from worker.core.sampling import Sampling
from worker.core.windows.update import iso_time
from worker.errors import WorkerError

_NO_TIMESTAMP = cython.declare(cython.longlong, -1)
_MAX_TIME_MS = cython.declare(cython.longlong, MAX_TIME_MS)
_OLD_MS = cython.declare(cython.longlong, OLD_MS)
_PAST_AGE_MS = cython.declare(cython.longlong, PAST_AGE_MS)
_MAX_ID_BYTES = cython.declare(cython.Py_ssize_t, records.MAX_ID_BYTES)
_FIRST_LOOKS = cython.declare(cython.longlong, 32)  # messages, for rows that go unread
_LOOK_GAP = cython.declare(cython.longlong, 509)
_RECORD_BYTES = cython.declare(cython.longlong, 200)  # about what one takes in memory
_IGNORED = cython.declare(cython.int, records.IGNORED)
_UNSAMPLED = cython.declare(cython.int, records.UNSAMPLED)


@cython.final
@cython.cclass
class Decoder:
    """What turns one side's messages or rows into records. `side` is PREDICTION or LABEL."""

    _settings: Any
    _side: cython.int
    _topic: str
    _max_future_ms: cython.longlong
    _sampling: object
    _always_kept: cython.double  # the lesser and greater of the shares in force
    _ever_kept: cython.double
    _changed_ms: cython.longlong
    _by_spelling: cython.bint
    _kept_offset: cython.longlong  # of the last record whose ID was read and kept
    _letter_bytes: cython.longlong  # in this call of `decode_messages`
    _parts: MessageParts
    _registry: object
    _functions: Any  # as `MessageParts.use_functions` takes them
    _converts: cython.bint  # whether a user's function gets each value
    _skips_deletes: cython.bint
    _reads_payload: cython.bint
    _filter: list[Any]
    _outer_filter: list[Any]  # those of its conditions that need no value
    _id: Field  # or if it has parts, one that spreads if any does
    _id_parts: list[Any]  # empty unless there are several
    _batch_id: Any  # once it is read, as its items' IDs start
    _row: Field
    _time: Field
    _time_format: Any
    _time_zone: Any
    _has_usual_times: cython.bint
    _timestamp_ms: cython.longlong
    _times_read: cython.longlong
    _old_times: Any
    _score: Field
    _class_scores: ScoresReader
    _predicted_class: Choice
    _weight: Field
    _user: Field
    _user_seed: Any
    _censored: list[Any]
    _routes: RouteReader
    _only_route: bytes  # where no field names a model or a segment
    _label: Choice
    _classes: Any
    _spreading: list[Any]  # the fields that make a message a batch
    _indexed: Field  # the score or the label, if an index in its path could pick a row
    _looks: cython.longlong
    _positions: Any
    _unread: object
    _message_class: object
    _offset_of: Any
    _value_of: Any
    _timestamp_of: Any

    def __init__(
        self,
        settings: Settings,
        side: int,
        registry: Registry | None = None,
        deserializers: Deserializers | None = None,
    ) -> None:
        """Raises UsageError if the side's transform cannot be loaded."""
        predictions, labels = settings.predictions, settings.labels
        name = "predictions" if side == records.PREDICTION else "labels"
        table = getattr(settings, name)
        listed = [Field(f"{name}.{key}", path) for key, path in table.paths()]
        fields = {it.setting.partition(".")[2]: it for it in listed}
        self._settings = settings
        self._side = side
        self._topic = table.topics[0]
        self._max_future_ms = settings.join.max_future
        self._sampling = Sampling.steady(settings.join.sample)
        transform = Transform(name, table) if table.transform else None
        self._registry = registry
        self._functions = (name, *(deserializers or Deserializers()), transform)
        self._converts = bool(transform or (deserializers and deserializers.value))
        self._parts = self.new_parts(outlined=True)
        wanted = list(_paths_into_value(listed))
        self._skips_deletes = not reads_marks(table)
        self._reads_payload = any(steps[0] == "payload" for steps in wanted)
        if wanted:
            wanted += [(mark,) for mark in MARKS]
            wanted += [("payload", mark) for mark in MARKS if self._reads_payload]
        self._parts.project = projection_of(wanted)
        self._filter = _conditions(listed, f"{name}.filter", table.filter)
        self._outer_filter = [it for it in self._filter if _is_outer(it)]
        self._censored = _conditions(listed, "predictions.censored", predictions.censored)
        self._user = fields.get("user")
        self._user_seed = xxh32_intdigest(settings.kafka.group_id.encode())
        ids = [it for it in listed if it.setting == f"{name}.id"]
        self._id = next(iter([it for it in ids if it.spreads] or ids))
        self._id_parts = ids if ids[1:] else []
        self._row, self._time = fields.get("row"), fields.get("time")
        self._time_format = table.time_format
        self._time_zone = zone_named(table.time_zone) if table.time_zone else None
        is_usual = table.time_format in (None, "day_first", "month_first", "epoch")
        self._has_usual_times = is_usual and not table.time_zone
        self._old_times = OldTimes(name, table)
        self._score, self._weight = fields.get("score"), fields.get("weight")
        self._classes = values.Classes(labels.positive, labels.negative)
        if "predicted_class" in fields:
            self._predicted_class = Choice(fields["predicted_class"], self._classes.read)
        names = predictions.class_names
        if "label" in fields:
            reader = ClassNames(names).read_label if names else self._classes.read
            self._label = Choice(fields["label"], reader)
        if "score" in fields and names:
            scored = [it for it in listed if it.setting == "predictions.score"]
            self._class_scores = ScoresReader(scored, names)
        if side == records.PREDICTION and (predictions.model or predictions.segments):
            self._routes = RouteReader(predictions, listed)
        self._only_route = records.pack_route(predictions.default_model, {})
        self._spreading = [field for field in listed if field.spreads]
        if self._parts.project and not self._spreading and (flat := flat_projection_of(wanted)):
            self._parts.use_flat(flat)
            for field in listed:
                field.use_flat(flat)
        outcome = fields.get("score") or fields.get("label")
        if outcome and not outcome.spreads and self._class_scores is None:
            steps = map(as_number, parse_path(outcome.text).steps)
            self._indexed = outcome if any(isinstance(step, int) for step in steps) else None
            if outcome is self._score:
                self._positions = ClassPositions(settings, outcome.text)

    def new_parts(self, outlined: bool = False) -> MessageParts:
        """For a caller that is to see messages as this does. It calls their `convert`."""
        parts: MessageParts = MessageParts(self._registry, outlined)
        parts.use_functions(*self._functions)
        return parts

    def reads_batches(self) -> bool:
        return bool(self._spreading)

    def findings(self) -> list[Finding]:
        """What only it can see of the records so far."""
        found = [self._unread, self._old_times.finding(self._times_read)]
        if self._label is not None:
            found.append(unlisted_labels(self._settings, self._classes.seen))
        if self._predicted_class is not None and not (self._positions and self._positions.finding):
            found.append(many_winners(self._settings, self._classes.seen))
        return [it for it in found if isinstance(it, Finding)]

    def decode_messages(
        self,
        messages: list[Any],
        now_ms: cython.longlong,
        sampling: Any = None,
        enough: cython.longlong = 1 << 62,
    ) -> list[Record]:
        """At least one record of each message, until there are `enough`. Never raises for bad data.

        A dead letter counts as the number of records that would take as many bytes. After
        RegistryUnavailable, pass the same messages again. `sampling` is their partition's
        `Sampling`, if `join.sample` may have changed.
        """
        self._sample_by(sampling or self._sampling)
        self._letter_bytes = 0
        decoded: list[Record] = []
        try:
            for message in messages:
                self._decode_message(message, now_ms, decoded)
                if len(decoded) + self._letter_bytes // _RECORD_BYTES >= enough:
                    break
        finally:
            self._parts.open_row(None)  # let go of the last message
        return decoded

    def decode_rows(self, rows: Any, offset: cython.longlong, now_ms: int) -> list[Record]:
        """The same for rows of a file, given as dicts, whose offsets count up from this one.

        They have been through the transform already, and one that failed there is an Unusable. A
        row of None is a tombstone. With no time path, every time is 0.
        """
        self._sample_by(self._sampling)
        decoded: list[Record] = []
        timestamp_ms: cython.longlong = 0 if self._time is None else _NO_TIMESTAMP
        present_ms: cython.longlong = now_ms
        for row in rows:
            if row is None:
                decoded.append(blank_record(records.IGNORED, offset))
            elif type(row) is Unusable:
                self._parts.open_row(None)
                decoded.append(self._refuse(dead_letter(row, None, self._topic, offset)))
            else:
                self._parts.open_row(row)
                self._decode_parts(offset, timestamp_ms, present_ms, decoded)
            offset += 1
        return decoded

    @cython.cfunc
    def _sample_by(self, sampling: Any) -> None:
        share: cython.double = sampling[0]
        former: cython.double = sampling[1]
        self._always_kept, self._ever_kept = min(share, former), max(share, former)
        self._changed_ms, self._kept_offset = sampling[2], -1

    @cython.cfunc
    def _decode_message(self, message: Any, now_ms: cython.longlong, out: list[Record]) -> None:
        if type(message) is not self._message_class:
            # Looking these up for each message would take a tenth of the time.
            kind = self._message_class = type(message)
            self._offset_of, self._value_of = kind.offset, kind.value
            self._timestamp_of = kind.timestamp
        offset: cython.longlong = call_method(self._offset_of, message)
        value = call_method(self._value_of, message)
        if value is None:
            out.append(blank_record(records.IGNORED, offset))
        else:
            self._parts.open_message(message, value)
            self._decode_parts(offset, call_method(self._timestamp_of, message)[1], now_ms, out)

    @cython.cfunc
    def _decode_parts(
        self,
        offset: cython.longlong,
        timestamp_ms: cython.longlong,
        now_ms: cython.longlong,
        out: list[Record],
    ) -> None:
        parts: MessageParts = self._parts
        is_retry: cython.bint = False
        start: cython.Py_ssize_t = len(out)
        while True:
            try:
                if is_retry:
                    parts.unprune()  # only the whole value tells a deletion from a dead letter
                elif self._converts and parts.message is not None and not self._convert():
                    out.append(blank_record(records.IGNORED, offset))
                    return
                if self._spreading:
                    out.extend(self._decode_batch(offset, timestamp_ms, now_ms))
                else:
                    out.append(self._decode(offset, timestamp_ms, now_ms))
                break
            except (WorkerError, MemoryError):
                raise  # not the record's fault
            except Exception as problem:
                if not parts.is_pruned:
                    letter = dead_letter(problem, parts.message, self._topic, offset)
                    out.append(self._refuse(letter))
                    return
            is_retry = True
        is_used: cython.bint = (
            cython.cast(Record, out[start]).kind != _IGNORED or len(out) > start + 1
        )
        if is_used and self._skips_deletes and parts.is_marked_deleted(self._reads_payload):
            out[start:] = [blank_record(records.IGNORED, offset)]
        elif self._indexed is not None and self._unread is None:
            self._looks += 1
            if self._looks <= _FIRST_LOOKS or self._looks % _LOOK_GAP == 0:
                self._look_for_unread_rows(out[-1])

    @cython.cfunc
    def _convert(self) -> cython.bint:
        """The user's functions never see a message that a header, key or topic filters out."""
        return _all_hold(self._outer_filter, self._parts) and self._parts.convert()

    @cython.cfunc
    def _decode_batch(
        self, offset: cython.longlong, timestamp_ms: cython.longlong, now_ms: cython.longlong
    ) -> list[Record]:
        parts: MessageParts = self._parts
        condition: Choice
        for condition in self._filter:
            if not condition.field.spreads and not condition.holds(parts):
                return [blank_record(records.IGNORED, offset)]
        self._batch_id = None
        self._be_terse(False)
        items: list[Record] = []
        faults: list[tuple[int, str]] = []
        unlettered: list[Record] = []  # what the further bad items share, out of the sample and in
        more_rows: cython.Py_ssize_t = 0
        row: cython.Py_ssize_t
        for row in range(count_items(self._spreading, parts)):
            parts.item, self._kept_offset = row, -1
            try:
                items.append(self._decode(offset, timestamp_ms, now_ms))
            except UnusableItem as problem:
                if parts.is_pruned:
                    raise
                is_in_sample: cython.bint = self._is_in_sample(offset, row)
                if unlettered:
                    more_rows += 1
                    items.append(unlettered[is_in_sample])
                    continue
                faults.append((row, str(problem)))
                items.append(_dead_record(offset, is_in_sample))
                if len(faults) == most_letters(parts.message):
                    unlettered = [_dead_record(offset, False), _dead_record(offset, True)]
                    self._be_terse(True)
        if faults:
            letters = item_letters(faults, more_rows, parts.message, self._topic, offset)
            for (row, _), letter in zip(faults, letters, strict=True):
                self._attach(letter, items[row])
        return items or [blank_record(records.IGNORED, offset)]

    @cython.cfunc
    def _be_terse(self, is_terse: cython.bint) -> None:
        field: Field
        for field in self._spreading:
            field.is_terse = is_terse

    @cython.cfunc
    def _look_for_unread_rows(self, record: Record) -> None:
        parts: MessageParts = self._parts
        field: Field = self._indexed
        part, steps = parse_path(field.text)
        if record.kind != self._side or part != "value":
            return
        with suppress(Exception):  # the record has been used, and a finding is not worth a stop
            if parts.is_pruned:
                parts.unprune()
            if self._positions is not None and self._positions.lists_classes(parts.value()):
                self._unread = self._positions.finding
            elif found := all_rows(parts.value(), steps, field is self._score):
                path_to_all = format_path(part, found.steps)
                self._unread = unread_rows(field.setting, field.text, found.rows, path_to_all)

    @cython.cfunc
    def _decode(
        self, offset: cython.longlong, timestamp_ms: cython.longlong, now_ms: cython.longlong
    ) -> Record:
        parts: MessageParts = self._parts
        if not _all_hold(self._filter, parts):
            return blank_record(records.IGNORED, offset)
        event_id: bytes
        if self._row is not None:
            event_id = self._read_id()
            if row := self._read_row():
                event_id = item_id(event_id, row)
        elif parts.item > 0 and not self._id.spreads:
            if self._batch_id is None:
                self._batch_id = self._read_id()
            event_id = item_id(self._batch_id, parts.item)
        else:
            event_id = self._read_id()
        rank: cython.double = _rank(event_id, self._by_spelling) if self._always_kept < 1 else 0
        if rank >= self._ever_kept and not (self._by_spelling and self._may_be_awaited(event_id)):
            return blank_record(_UNSAMPLED, offset)
        self._kept_offset = offset
        record: Record = blank_record(self._side, offset)
        record.event_id = event_id
        if self._score is not None:
            if self._class_scores is None:
                record.score = self._read_score()
            else:
                record.scores = self._class_scores.read(parts)
                scores = cython.cast(cython.p_double, PyBytes_AS_STRING(record.scores))
                record.score = top_of(scores, len(record.scores) // 8)
            if self._weight is not None:
                record.weight = self._read_weight()
            if self._user is not None:
                record.user = self._read_user()
            if self._censored:
                record.is_censored = _all_hold(self._censored, parts)
            if self._routes is not None:
                record.route = self._routes.route(parts)
            else:
                record.route = self._only_route
        else:
            record.label = 1 if self._label is None else self._label.read(parts)
        record.time_ms = self._read_time(timestamp_ms, now_ms)
        if rank >= self._always_kept:
            if self._score is None:
                record.probe = records.SAMPLE_PROBE
            elif record.time_ms <= self._changed_ms:
                return blank_record(_UNSAMPLED, offset)
        return record

    @cython.cfunc
    def _read_id(self) -> bytes:
        if not self._id_parts:
            return self._read_id_in(self._id)
        event_id: bytes = joined_id([self._read_id_in(field) for field in self._id_parts])
        if len(event_id) > _MAX_ID_BYTES:
            raise self._id.refusal(
                f"{self._id.setting}: its parts take {len(event_id):,} bytes together, "
                f"over the limit of {_MAX_ID_BYTES:,}"
            )
        return event_id

    @cython.cfunc
    def _read_id_in(self, field: Field) -> bytes:
        found = field.find_exact(self._parts)
        try:
            if type(found) is str:
                found = cython.cast(str, found).encode("utf-8")
            elif type(found) is int:
                found = str(found).encode("utf-8")
        except ValueError:
            pass  # read_id says why
        if type(found) is bytes and 0 < len(cython.cast(bytes, found)) <= _MAX_ID_BYTES:
            return found
        event_id: bytes = field.read(found, values.read_id)
        return event_id

    @cython.cfunc
    def _read_user(self) -> cython.uint:
        """Only a digest goes further, and that differs from group to group."""
        found = self._user.find_exact(self._parts)
        if type(found) is str:
            found = cython.cast(str, found).encode("utf-8", "surrogatepass")
        elif type(found) is int:
            found = str(found).encode("utf-8")
        elif found is not None and found == found:  # NaN is how pandas writes "none"
            found = self._user.read(found, values.read_id)
        if type(found) is not bytes or not found:
            return 0
        return xxh32_intdigest(folded(found), self._user_seed) or 1

    @cython.cfunc
    def _read_row(self) -> cython.Py_ssize_t:
        found = self._row.find(self._parts)
        if type(found) is int and 0 <= found < 1_000_000:
            return found
        return int(self._row.read(found, values.read_row))

    @cython.cfunc
    def _read_score(self) -> cython.double:
        found = self._score.find(self._parts)
        if self._predicted_class is not None:
            confidence: cython.double = self._score.read(found, values.read_confidence)
            return confidence if self._predicted_class.read(self._parts) else 1 - confidence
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
            time_ms = read_usual_time(found) if self._has_usual_times else -1
            if time_ms < 0:
                self._timestamp_ms = timestamp_ms
                time_ms = self._time.read(found, self._read_unusual_time)
            if timestamp_ms >= 0 and time_ms - self._max_future_ms > timestamp_ms:
                raise self._in_future(time_ms, timestamp_ms, "the record's timestamp")
            self._times_read += 1
            if time_ms < (timestamp_ms - _OLD_MS if timestamp_ms >= 0 else _PAST_AGE_MS):
                self._old_times.add(found, time_ms, timestamp_ms, now_ms)
        elif time_ms < 0:
            raise Unusable("the record has no timestamp: set a time path")
        if time_ms - self._max_future_ms > now_ms or time_ms > _MAX_TIME_MS:
            raise self._in_future(time_ms, now_ms, "the present")
        return time_ms

    def _read_unusual_time(self, found: Any) -> int:
        return read_time(found, self._time_format, self._time_zone, self._timestamp_ms)

    def _in_future(self, time_ms: int, reference_ms: int, reference: str) -> Unusable:
        time = self._time
        subject = "the timestamp" if time is None else f"{time.setting}: field {time.text!r}"
        reason = (
            f"{subject} is {iso_time(time_ms) if time_ms <= MAX_TIME_MS else time_ms}, "
            f"more than join.max_future ({format_duration(self._max_future_ms)}) after {reference}"
        )
        if time is None:
            return Unusable(reason)
        found, ahead_ms = time.find(self._parts), time_ms - reference_ms
        reason += why_ahead(found, self._time_format, self._time_zone, ahead_ms)
        if reason.endswith("pattern") and (fitting := fitting_format([found], reference_ms)):
            reason += f', as in {time.setting}_format = "{fitting}"'
        refusal: Unusable = time.refusal(reason)
        return refusal

    @cython.cfunc
    def _refuse(self, letter: Any) -> Record:
        document = self._parts.parsed_value
        is_marked = self._skips_deletes and is_marked_deleted(document)
        if is_marked or is_deletion(document, self._parts.raw_value):
            return blank_record(records.IGNORED, letter.offset)
        record: Record = _dead_record(letter.offset, self._is_in_sample(letter.offset, 0))
        self._attach(letter, record)
        return record

    @cython.cfunc
    def _attach(self, letter: Any, record: Record) -> None:
        record.dead_letter = letter
        self._letter_bytes += letter.size()

    def sample_by_spelling(self) -> None:
        """For a group that began before format 3: see `shuffle/routing.py`."""
        self._by_spelling = True

    @cython.cfunc
    def _may_be_awaited(self, event_id: bytes) -> cython.bint:
        """Whether it is a label whose prediction is in the sample under some spelling."""
        if self._score is None and is_uuid(event_id):
            for spelling in spellings(event_id):
                if _rank(spelling, True) < self._ever_kept:
                    return True
        return False

    @cython.cfunc
    def _is_in_sample(self, offset: cython.longlong, row: cython.Py_ssize_t) -> cython.bint:
        """A bad record with no ID has escaped sampling, and would inflate the share of bad ones."""
        if self._kept_offset == offset or self._ever_kept >= 1:
            return True
        return _rank(item_id(b"%d" % offset, row), False) < self._ever_kept


def _conditions(fields: list[Any], setting: str, wanted: dict[str, Any]) -> list[Any]:
    own = [field for field in fields if field.setting == setting]
    return [Choice(field, values.OneOf(wanted[field.text]).read) for field in own]


def _is_outer(condition: Choice) -> bool:
    return condition.field.part != "value" and not condition.field.spreads


@cython.cfunc
def _all_hold(conditions: list[Any], parts: MessageParts) -> cython.bint:
    condition: Choice
    for condition in conditions:  # noqa: SIM110 (a generator would be slow)
        if not condition.holds(parts):
            return False
    return True


@cython.cfunc
def _dead_record(offset: cython.longlong, is_in_sample: cython.bint) -> Record:
    record: Record = blank_record(records.DEAD_LETTER, offset)
    record.weight = is_in_sample
    return record


@cython.cfunc
def _rank(event_id: bytes, by_spelling: cython.bint) -> cython.double:
    """Where an ID falls in [0, 1). The join's table hashes by the digest's other half."""
    digested: bytes = digest_as_spelt(event_id) if by_spelling else digest(event_id)
    bits: uint64_t = 0
    memcpy(cython.address(bits), PyBytes_AS_STRING(digested) + 8, 8)
    rank: cython.double = bits >> 11
    return rank / 9007199254740992.0  # 2^53


def _paths_into_value(fields: list[Any]) -> Iterator[Any]:
    for field in fields:
        part, steps = parse_path(field.text)
        if part == "value" and steps:
            yield from (steps, (field.text,))  # as a flattened row would name it
