# cython: auto_pickle=False, cdivision=True
"""Entries as the journal and the state directory store them: about 27 bytes for a prediction.

    entry        the ID's digest, and then its halves: the label first, if it ever had one
    label        flags, class, time, row
    user         flags, the digest of the next prediction's user, if that has one
    scores       flags, its score for each class, likewise
    prediction   flags, time, [row], score, [weight], [route], [the pair's class], [positions]

`codec.pxd` has the flags. Times, rows and positions are steps from the last in the same block, so
a block is read from its start. Where entries are sorted, so is the hash in the digest. A route is
a list of numbers, for the model and each segment, in a dictionary that blocks share.
"""

from typing import Any, Final

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.libc.float import FLT_MAX
from cython.cimports.libc.math import fabs
from cython.cimports.libc.stdint import UINT16_MAX, int64_t, uint8_t, uint32_t, uint64_t
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.worker.core.buffer import BytePtr, ByteVector
from cython.cimports.worker.core.classes import (
    FIRST_CLASS,
    MAX_CLASSES,
    get_scores,
    put_scores,
    top_of,
)
from cython.cimports.worker.core.ids import Digest, are_same, hash_of
from cython.cimports.worker.core.join.codec import (
    HALF_BYTES,
    IS_LABEL,
    IS_SCORES,
    IS_USER,
    MORE,
    PAIRED,
    PLACED,
    ROUTED,
    ROW_IS_NEXT,
    SHORT_SCORE,
    WEIGHTED,
    Last,
)
from cython.cimports.worker.core.join.entry import (
    DONE,
    MAX_PARTS,
    SEPARATOR,
    UNLABELLED,
    Entry,
    EntryPtr,
    Prediction,
    PredictionPtr,
    end_of,
    first_prediction,
    next_prediction,
    positions_of,
    prediction_size,
    put_tail,
    route_of,
    scores_of,
    separators_in,
    stored,
    tail_size,
    user_of,
    width_of,
)
from cython.cimports.worker.core.routes import interned_route
from cython.cimports.worker.core.varint import (
    MAX_VARINT_BYTES,
    CursorPtr,
    OutPtr,
    cursor_over,
    get_bytes,
    get_delta,
    get_varint,
    put_bytes,
    put_delta,
    put_varint,
)

from worker.core.framing import pack, unpack

_MAX_DICTIONARY_BYTES: Final = 2**18  # later parts are spelt out, after the number 0
_MAX_CACHED_ROUTES: Final = 20_000


class EntryEncoder:
    """A writer of entries: `add` some, take their `block`, and so on. The `dictionary` is last."""

    def __init__(self, is_sorted: bool) -> None:
        self.output = ByteVector()
        self.is_sorted = is_sorted
        self.last: Any  # a struct
        self.numbers: dict[bytes, int] = {}
        self.packed_routes: dict[bytes, bytes] = {}
        self.dictionary_bytes = 0

    def add(self, entry: EntryPtr) -> None:
        out = cython.cast(OutPtr, self.output.extend(HALF_BYTES))
        if self.is_sorted:
            out = put_varint(out, hash_of(entry.id) - self.last.hash)
            self.last.hash = hash_of(entry.id)
        out = put_bytes(out, cython.address(entry.id.high), 4 if self.is_sorted else 8)
        out = put_bytes(out, cython.address(entry.id.low), 8)
        prediction: PredictionPtr = first_prediction(entry)
        if entry.label or entry.label_ms or entry.label_row or prediction == end_of(entry):
            out[0] = IS_LABEL | MORE * (prediction != end_of(entry))
            out = put_varint(out + 1, entry.label)
            out = put_delta(out, entry.label_ms, cython.address(self.last.label_ms))
            out = put_delta(out, entry.label_row, cython.address(self.last.label_row))
        self.output.size = cython.cast(BytePtr, out) - self.output.data
        while prediction != end_of(entry):
            self.add_prediction(prediction, next_prediction(prediction) != end_of(entry))
            prediction = next_prediction(prediction)

    def add_prediction(self, prediction: PredictionPtr, more: cython.bint) -> None:
        route: bytes = b""
        if prediction.route_size:
            route = self.pack_route(interned_route(route_of(prediction), prediction.route_size))
        width: cython.Py_ssize_t = width_of(prediction)
        flags = cython.cast(OutPtr, self.output.extend(HALF_BYTES + len(route) + 8 * width))
        user: uint32_t = user_of(prediction)
        if user:
            flags[0] = IS_USER | MORE
            flags = put_bytes(flags + 1, cython.address(user), 4)
        if width:
            flags[0] = IS_SCORES | MORE
            flags = put_scores(flags + 1, scores_of(prediction), width)
        flags[0] = MORE * more
        out: OutPtr = put_delta(
            flags + 1, prediction.time_ms, cython.address(self.last.prediction_ms)
        )
        if prediction.row > self.last.row and prediction.row - 1 == self.last.row:
            flags[0] |= ROW_IS_NEXT
            self.last.row = prediction.row
        else:
            out = put_delta(out, prediction.row, cython.address(self.last.row))
        short: cython.float = prediction.score if fabs(prediction.score) <= FLT_MAX else 0
        if short == prediction.score or width:  # whose top score its reader can find
            flags[0] |= SHORT_SCORE
            out = put_bytes(out, cython.address(short), 4)
        else:
            out = put_bytes(out, cython.address(prediction.score), 8)
        if prediction.weight != 1:
            flags[0] |= WEIGHTED
            out = put_bytes(out, cython.address(prediction.weight), 8)
        if prediction.route_size:
            flags[0] |= ROUTED
            out = put_bytes(out, PyBytes_AS_STRING(route), len(route))
        index: cython.Py_ssize_t
        if prediction.label != UNLABELLED:
            flags[0] |= PAIRED
            out = put_varint(out, prediction.label)
            for index in range(prediction.positions):
                flags[0] |= PLACED * (positions_of(prediction)[index] >= 0)
        if flags[0] & PLACED:
            for index in range(prediction.positions):
                position: int64_t = positions_of(prediction)[index]
                out = put_delta(out, position, cython.address(self.last.positions[index]))
        self.output.size = cython.cast(BytePtr, out) - self.output.data

    def pack_route(self, route: bytes) -> bytes:
        packed: bytes | None = self.packed_routes.get(route)
        if packed is not None:
            return packed
        start: BytePtr = PyBytes_AS_STRING(route)
        size: cython.Py_ssize_t = len(route)
        count: cython.Py_ssize_t = separators_in(start, size) // 2 + 1
        spelt: ByteVector = ByteVector()
        out = cython.cast(OutPtr, spelt.extend(size + (2 * count + 1) * MAX_VARINT_BYTES))
        out = put_varint(out, count)
        first: cython.Py_ssize_t = 0
        is_name: cython.bint = False  # a segment's name and its value are one part
        at: cython.Py_ssize_t
        for at in range(size + 1):
            if at == size or cython.cast(uint8_t, start[at]) == SEPARATOR:
                if not is_name:
                    out = self.put_part(out, start[first:at])
                    first = at + 1
                is_name = not is_name
        packed = spelt.data[: cython.cast(BytePtr, out) - spelt.data]
        if len(self.packed_routes) < _MAX_CACHED_ROUTES:
            self.packed_routes[route] = packed
        return packed

    def put_part(self, out: OutPtr, part: bytes) -> OutPtr:
        number: uint64_t = self.numbers.get(part, 0)
        if not number and self.dictionary_bytes < _MAX_DICTIONARY_BYTES:
            self.numbers[part] = number = len(self.numbers) + 1
            self.dictionary_bytes += 8 + len(part)
        out = put_varint(out, number)
        if not number:
            out = put_bytes(put_varint(out, len(part)), PyBytes_AS_STRING(part), len(part))
        return out

    def block(self) -> bytes:
        memset(cython.address(self.last), 0, cython.sizeof(Last))
        drained: bytes = self.output.drain()
        return drained

    def dictionary(self) -> bytes:
        return pack(list(self.numbers))


class EntryDecoder:
    """An entry that it gives lasts until the next. Malformed bytes raise `ValueError`."""

    def __init__(self, dictionary: bytes, is_sorted: bool) -> None:
        self.parts = unpack(dictionary)
        self.is_sorted = is_sorted
        self.last: Any  # a struct
        self.scores: Any
        self.entry = ByteVector()
        self.route = ByteVector()

    def open(self, block: bytes) -> None:
        self.data = block  # which keeps the cursor's bytes alive
        self.cursor = cursor_over(block)
        memset(cython.address(self.last), 0, cython.sizeof(Last))

    def next(self) -> EntryPtr:
        """The open block's next entry, or NULL at its end."""
        if self.cursor.at == self.cursor.end:
            return cython.NULL
        return self.read_halves(self.read_id(), True)

    def find(self, block: bytes, id: Digest) -> EntryPtr:
        """The entry of this ID in a sorted block, or NULL."""
        self.open(block)
        while self.cursor.at != self.cursor.end:
            found: Digest = self.read_id()
            if are_same(found, id):
                return self.read_halves(found, True)
            if hash_of(found) > hash_of(id):
                break
            if not self.skip_usual():
                self.read_halves(found, False)
        return cython.NULL

    def skip_usual(self) -> cython.bint:
        """Pass over the halves if they are one plain prediction, as most are."""
        cursor: CursorPtr = cython.address(self.cursor)
        if cursor.at == cursor.end or cursor.at[0] & ~SHORT_SCORE:
            return False
        score_size: cython.Py_ssize_t = 4 if cursor.at[0] else 8
        cursor.at += 1
        get_delta(cursor, cython.address(self.last.prediction_ms))
        get_delta(cursor, cython.address(self.last.row))
        cursor.at += min(score_size, cursor.end - cursor.at)
        return True

    def read_id(self) -> Digest:
        cursor: CursorPtr = cython.address(self.cursor)
        id: Digest = Digest(0, 0)
        if self.is_sorted:
            self.last.hash = cython.cast(uint32_t, self.last.hash + get_varint(cursor))
            get_bytes(cursor, cython.address(id.high), 4)
            id.high |= cython.cast(uint64_t, self.last.hash) << 32
        else:
            get_bytes(cursor, cython.address(id.high), 8)
        get_bytes(cursor, cython.address(id.low), 8)
        return id

    def read_halves(self, id: Digest, build: cython.bint) -> EntryPtr:
        """Unless it is to `build` the entry, it only passes over the predictions."""
        cursor: CursorPtr = cython.address(self.cursor)
        head: Entry = Entry(id, 0, 0, 0, UNLABELLED, False)
        self.entry.size = 0
        self.entry.extend(cython.sizeof(Entry))
        flags: uint8_t = MORE
        user: uint32_t = 0
        width: cython.Py_ssize_t = 0
        while flags & MORE:
            get_bytes(cursor, cython.address(flags), 1)
            if flags & IS_USER == IS_USER:
                get_bytes(cursor, cython.address(user), 4)
            elif flags & IS_SCORES == IS_SCORES:
                width = get_scores(cursor, self.scores)
            elif flags & IS_LABEL:
                head.label = _class(get_varint(cursor))
                head.label_ms = get_delta(cursor, cython.address(self.last.label_ms))
                head.label_row = get_delta(cursor, cython.address(self.last.label_row))
            else:
                self.read_prediction(flags, user, width, build)
                user = width = 0
        if cursor.overrun or self.entry.size >> 31:
            raise _malformed()
        head.size = self.entry.size
        entry = cython.cast(EntryPtr, self.entry.data)
        entry[0] = head
        return entry

    def read_prediction(
        self, flags: uint8_t, user: uint32_t, width: cython.Py_ssize_t, build: cython.bint
    ) -> None:
        cursor: CursorPtr = cython.address(self.cursor)
        head: Prediction = Prediction(0, 0, UNLABELLED, 1, 0, 0, 0.0, 1.0)
        head.time_ms = get_delta(cursor, cython.address(self.last.prediction_ms))
        if flags & ROW_IS_NEXT:
            head.row = self.last.row = cython.cast(uint64_t, self.last.row) + 1
        else:
            head.row = get_delta(cursor, cython.address(self.last.row))
        if flags & SHORT_SCORE:
            short: cython.float = 0
            get_bytes(cursor, cython.address(short), 4)
            head.score = top_of(self.scores, width) if width else short
        else:
            get_bytes(cursor, cython.address(head.score), 8)
        if flags & WEIGHTED:
            get_bytes(cursor, cython.address(head.weight), 8)
        if flags & ROUTED:
            head.positions = self.read_route(build)
            head.route_size = self.route.size
        if flags & PAIRED:
            head.label = _class(get_varint(cursor))
        index: cython.Py_ssize_t
        if flags & PLACED:
            for index in range(head.positions):
                get_delta(cursor, cython.address(self.last.positions[index]))
        if build:
            head.size = prediction_size(head.positions, head.route_size) + tail_size(width, user)
            prediction = cython.cast(PredictionPtr, self.entry.extend(head.size))
            prediction[0] = head
            put_tail(prediction, self.scores, user)
            for index in range(head.positions):
                positions_of(prediction)[index] = (
                    self.last.positions[index] if flags & PLACED else -1
                )
            if head.route_size:
                memcpy(route_of(prediction), self.route.data, head.route_size)

    def read_route(self, build: cython.bint) -> cython.Py_ssize_t:
        """Into `route`. Returns how many parts it has."""
        cursor: CursorPtr = cython.address(self.cursor)
        count: uint64_t = get_varint(cursor)
        if not 0 < count <= MAX_PARTS:
            raise _malformed()
        self.route.size = 0
        for _ in range(count):
            number: uint64_t = get_varint(cursor)
            if number == 0:
                size: uint64_t = get_varint(cursor)
                if size > UINT16_MAX:
                    raise _malformed()
                get_bytes(cursor, self.route.extend(size), size)
            elif number > cython.cast(uint64_t, len(self.parts)):
                raise _malformed()
            elif build:
                part: bytes = self.parts[number - 1]
                memcpy(self.route.extend(len(part)), PyBytes_AS_STRING(part), len(part))
            self.route.extend(1)[0] = -1  # the separator
        self.route.size -= 1
        parts: cython.Py_ssize_t = count
        if build and (
            self.route.size > UINT16_MAX
            or separators_in(self.route.data, self.route.size) != 2 * (parts - 1)
        ):
            raise _malformed()
        return parts


@cython.cfunc
def _class(number: uint64_t) -> uint8_t:
    if number == DONE or number >= stored(FIRST_CLASS + MAX_CLASSES):
        raise _malformed()
    return number


def _malformed() -> ValueError:
    return ValueError("a join-table entry is malformed")
