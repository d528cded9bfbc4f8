"""Fuzz targets for what reads an input record."""

import json
import math
from base64 import b64encode
from contextlib import suppress
from functools import cache
from itertools import product
from zoneinfo import ZoneInfo

import orjson

from tests.decode.messages import NOW_MS, message, whole_decoder
from tests.registry.producers import SCORED, Outcome, Scored
from worker.config import Settings
from worker.core.decode import Decoder, Unusable
from worker.core.decode.field import Field
from worker.core.decode.outline import outline_of
from worker.core.decode.parts import MessageParts
from worker.core.decode.payload import parse_payload
from worker.core.decode.times import MAX_TIME_MS, read_time
from worker.core.record import DEAD_LETTER, LABEL, PREDICTION, unpack_route
from worker.kafka.registry.bodies import BodyReaders
from worker.kafka.registry.client import FetchedSchema
from worker.kafka.registry.fields import ReadField
from worker.kafka.registry.readers import Readers
from worker.kafka.tasks.outputs import dead_letter_message

SEPARATOR = b"\x1e"
ZONE = ZoneInfo("America/New_York")
OUTPUT = Settings().output
AVRO_BODY = b"\4e1" + bytes(6) + b"\xe0\x3f"
DOCUMENTS = [
    b'{"id":"e1","p":0.75,"y":1,"t":1767607200000,"w":2,"m":"m"}',
    b'{"id": 18446744073709551617, "p": "-1e-3", "y": "Yes", "t": "2026-01-05 10:00:00Z", "w": 1,'
    b' "m": "e\\u0301\xc3\xa9\\n", "a": {"b": [0.5, null, true], "c": "{\\"d\\": [1]}"},'
    b' "list": [7, {"n": "1.0", "s": "x"}], "schema": {}, "payload": {"op": "c", "after": {}}}',
]
PATHS = ["id", "$.p", "a.b[0]", "a.b[-1]", "a.c.d[0]", "list[n=1].s", "[1]", "é", "payload"]
PATHS += ["a.b.1", "a[0]", "a.values[0]", "a.data", "a.b[1:]", "list[*].s"]


def outcome(record):
    """All that the join is told."""
    numbers = repr(record.score), record.weight, record.time_ms, record.positive
    return record.kind, record.event_id, record.route, *numbers


def comparable(value):
    """No field can be an object or a list, so what they hold does not matter."""
    return type(value) if isinstance(value, dict | list) else repr(value)


def check_projection(data):
    """A pruned value gives the record that the whole one does."""
    usable = False
    for side, prefix in product((LABEL, PREDICTION), ("", "a.", "a[n=1].")):
        pruned, parsed = (
            decoder.decode_messages([message(data)], NOW_MS)[0] for decoder in twins(side, prefix)
        )
        if "thousands of digits" not in str(outcome(parsed)):  # which only a whole parse minds
            assert outcome(pruned) == outcome(parsed)
        usable |= pruned.kind == side
    return usable


def seeds_projection():
    nested = [b'{"a": %b}' % DOCUMENTS[0], b'{"a": [{"n": 1, %b]}' % DOCUMENTS[0][1:]]
    return [*DOCUMENTS, *nested, b"\0\0\0\0\7" + DOCUMENTS[0]]


@cache
def twins(side, prefix):
    id, p, t, w, m, y = (prefix + name for name in ("id", "p", "t", "w", "m", "y"))
    tables = {
        "predictions": {"id": id, "score": p, "time": t, "weight": w, "segments": {"m": m}},
        "labels": {"id": id, "label": y, "filter": {w: [1, 2]}},
    }
    settings = Settings.model_validate(tables)
    return Decoder(settings, side), whole_decoder(settings, side)


def check_items(data):
    """Whatever a batch's lists are written as, pruning changes nothing, and faults are foreseen."""
    text = json.dumps(data.decode(errors="replace")).encode()
    usable = False
    for value, path in product(
        (data, text), ("p[*]", "p[1::2].s", "p[*].1", "p.values[-3:]", "p[0]")
    ):
        sent = [message(b'{"event_id": 1, "p": %b}' % value)]
        pruned, parsed = (it.decode_messages(sent, NOW_MS) for it in batch_twins(path))
        reasons = " ".join(it.dead_letter.reason for it in parsed if it.dead_letter)
        assert "could not be read (" not in reasons
        if "thousands of digits" not in reasons:
            assert list(map(outcome, pruned)) == list(map(outcome, parsed))
        usable |= any(record.kind == PREDICTION for record in parsed)
    return usable


def seeds_items():
    return [
        b'[{"s": 1}, {"s": 0.5, "1": 2}, [0, 1], null]',
        b'{"size": 3, "indices": [1], "values": [0.5]}',
        b"array([[0.1, 0.9],\n [np.float64(1e-05) 1.]], dtype='f4')",
        b"[{1 -> 0.5}, (3,[1],[0.9]), SparseVector(2, {1: 0.5})]",
        b"WzAuMjUsIDAuNzVd",
    ]


@cache
def batch_twins(path):
    settings = Settings.model_validate({"predictions": {"score": path}})
    return Decoder(settings, PREDICTION), whole_decoder(settings, PREDICTION)


def check_outline(data):
    """It takes the texts that the standard library does, and each path finds the same."""
    try:
        document = json.loads(data)
    except (json.JSONDecodeError, UnicodeDecodeError):
        with suppress(ValueError, RecursionError):
            outline_of(data)
            raise AssertionError("this is not JSON") from None
        return False
    except (RecursionError, ValueError):  # its own limits, on depth and on digits
        return False
    if document is None:
        return outline_of(data) is None
    built, outlined = MessageParts(None), MessageParts(None)
    built.open_row(document)
    outlined.open_row(outline_of(data))
    for path in PATHS:
        field = Field("setting", path)
        assert comparable(field.find(outlined)) == comparable(field.find(built)), path
    return True


def seeds_outline():
    odd = [b'[-Infinity, NaN, "\\ud800"]', b'{"\xed\xa0\xbd": 1, "id": "\xed\xa0\xbd"}']
    return [*DOCUMENTS, DOCUMENTS[0].decode().encode("utf-16"), *odd]


class Schemas:
    """Stands in for a registry that knows every ID."""

    def fetch(self, schema_id, subjects):
        schema = FetchedSchema("JSON", "{}", {})
        if schema_id == 1:
            schema = FetchedSchema("AVRO", json.dumps(SCORED), {})
        elif schema_id == 2:
            file = Scored.DESCRIPTOR.file
            references = {each.name: in_base64(each) for each in file.dependencies[:1]}
            schema = FetchedSchema("PROTOBUF", in_base64(file), references)
        return dict.fromkeys(subjects, schema)


def in_base64(file):
    return b64encode(file.serialized_pb).decode()


@cache
def registry():
    fields = [ReadField("setting", name, (name,)) for name in ("event_id", "score", "at")]
    return Readers(BodyReaders(Schemas(), {"in-value": fields}).build, wait_s=600)


@cache
def decoders():
    nested = Settings.model_validate(
        {
            "predictions": {
                "id": "id",
                "score": "a.b[0]",
                "time": "t",
                "weight": "w",
                "model": ["m", "@header.v"],
                "segments": {"s": "list[n=1].s", "k": "@key", "d": "a.c.d[0]"},
            },
            "labels": {"id": "@key.id", "label": "y", "filter": {'@header["v"].v': [1, "é"]}},
        }
    )
    whole = Settings.model_validate({"labels": {"id": "@key", "label": "@value", "positive": "x"}})
    sides = [(nested, PREDICTION), (nested, LABEL), (whole, LABEL), (Settings(), PREDICTION)]
    return [
        *(Decoder(settings, side, each) for settings, side in sides for each in (None, registry())),
        *(twins(side, "")[0] for side in (PREDICTION, LABEL)),
    ]


def check_decoder(data):
    """A value, a key and three headers become one sound record, for a reason that was foreseen."""
    value, key, *contents = [*data.split(SEPARATOR, 4), None]
    names = ["v", "__value_schema_id", "__key_schema_id"]
    sent = message(value, key, list(zip(names, contents, strict=False)))
    usable = False
    for decoder in decoders():
        (record,) = decoder.decode_messages([sent], NOW_MS)
        if record.kind == DEAD_LETTER:
            reason = record.dead_letter.reason
            assert reason.isprintable()
            assert not reason.startswith("the record could not be read"), reason
            assert dead_letter_message(OUTPUT, record.dead_letter).value == value
        elif record.kind <= LABEL:
            usable = True
            assert 0 < len(record.event_id) <= 1024
            assert 0 <= record.time_ms <= MAX_TIME_MS
            assert math.isfinite(record.score)
            assert record.weight == 0 or 1e-12 <= record.weight <= 1e12
            assert unpack_route(record.route)[0]
    return usable


def seeds_decoder():
    values = [*DOCUMENTS, b"\0\0\0\0\3" + DOCUMENTS[0], b"\0\0\0\0\1" + AVRO_BODY]
    seeds = [SEPARATOR.join([value, b'{"id": 1}', b'{"v": 1}']) for value in values]
    return seeds + [SEPARATOR.join([seed, b"\0\0\0\0\3", b"\0\0\0\0\3"]) for seed in seeds[:3]]


def check_framing(data):
    """A schema's ID, in a header or a prefix, then Protobuf's indexes, then a body."""
    header, separator, body = data.partition(SEPARATOR)
    header, body = (header, body) if separator else (None, data)
    try:
        parse_payload(body, header, registry(), False)
    except Unusable as problem:
        reason = str(problem)
    else:
        return True
    assert reason.isprintable()
    return False


def seeds_framing():
    scored = Scored(event_id="e1", score=0.5, proba=[0.5], tags={"a": "b"}, at={"seconds": 1})
    return [
        b"\0\0\0\0\1" + AVRO_BODY,
        b"\0\0\0\0\2\0" + scored.SerializeToString(),
        b"\0\0\0\0\2\4\2\0" + SEPARATOR + Outcome(event_id=1, checked=True).SerializeToString(),
        b"\1" + bytes(range(1, 17)) + SEPARATOR + b"[1]",
    ]


def check_times(data):
    """The decoder's shortcut gives what the full reader does, for text and for numbers."""
    values = [data, data.decode(errors="replace")]
    with suppress(orjson.JSONDecodeError):
        values.append(orjson.loads(data))
    for value in values:
        expected = None
        with suppress(Unusable):
            expected = read_time(value)
        row = {"event_id": 1, "label": 1, "t": value}
        (record,) = time_decoder().decode_rows([row], 0, MAX_TIME_MS)
        assert (record.time_ms if record.kind == LABEL else None) == expected
        for time_format in "epoch_days", "%Y%m%d%H%M", "%d %b %Y %H:%M %z", None:
            with suppress(Unusable):
                assert 0 <= read_time(value, time_format, ZONE, NOW_MS) <= MAX_TIME_MS
    return expected is not None


def seeds_times():
    return [
        b"2026-01-05T10:00:00.123456+01:30",
        b"2024-02-29 23:59:59Z",
        b"2026/1/5 9:00:00 +0100 CET",
        b"2026-01-05T10:00+01:00[Europe/Paris]",
        b"1767607200.123",
        b"202511020130",
        b"1767607200123456789",
    ]


@cache
def time_decoder():
    return Decoder(Settings.model_validate({"labels": {"time": "t"}}), LABEL)
