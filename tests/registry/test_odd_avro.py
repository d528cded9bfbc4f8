"""What Java's Avro accepts spoils a record only in a field that is read."""

import pytest

from tests.decode.messages import reason
from tests.registry.producers import SCORED, avro_body, avro_record, frame
from worker.core.record import unpack_route

BODY = avro_body(SCORED, {"event_id": "e1", "score": 0.75})
NOT_UTF8 = b"\x02\xff"


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


def number(value):
    return avro_body("long", value)


def with_extra(server, kind, **more):
    """The prefix and the start of a body, which the bytes of its field `extra` must follow."""
    extra = {"name": "extra", "type": kind, **more}
    return frame(server, SCORED | {"fields": [*SCORED["fields"], extra]}) + BODY


BAD_VALUES = [
    (logical("long", "timestamp-millis"), number(2**63 - 1), "timestamp-millis"),
    (logical("long", "timestamp-micros"), number(253_402_300_800 * 10**6), "timestamp-micros"),
    (logical("long", "local-timestamp-millis"), number(-(10**15)), "local-timestamp-millis"),
    (logical("int", "date"), number(2**31 - 1), "date"),
    (logical("int", "time-millis"), number(86_400_000), "time-millis"),
    (logical("long", "time-micros"), number(-1 - 10**10), "time-micros"),
    (logical("string", "uuid"), b"\0", "uuid"),
    (logical("string", "uuid"), NOT_UTF8, "uuid"),
    (logical("bytes", "decimal"), b"\x021", "decimal"),
    (logical("bytes", "decimal", precision="4", scale=-1), b"\x021", "decimal"),
    (logical("bytes", "decimal", precision=4), avro_body("bytes", b"1" * 2000), "decimal"),
    (logical("fixed", "duration", name="Short", size=1), b"x", "duration"),
    ("string", NOT_UTF8, "text that is not UTF-8"),
    (["null", {"type": "string", "avro.java.string": "String"}], b"\2" + NOT_UTF8, "not UTF-8"),
]


@pytest.mark.parametrize(("kind", "data", "named"), BAD_VALUES, ids=range(len(BAD_VALUES)))
def test_a_bad_value_matters_only_where_it_is_read(server, read, kind, data, named):
    value = with_extra(server, kind) + data
    record = read(value)
    assert (record.event_id, record.score) == (b"e1", 0.75)
    assert reason(read(value, time="extra")).endswith(
        f"{named} in field 'extra', which predictions.time reads"
    )


@pytest.mark.parametrize(
    ("table", "setting"),
    [
        ({"id": "extra"}, "id"),
        ({"score": "extra.inside_its_json"}, "score"),
        ({"weight": "extra"}, "weight"),
        ({"model": ["event_id", "extra"]}, "model"),
        ({"segments": {"country": "extra"}}, "segments.country"),
        ({"filter": {"extra": "a"}}, "filter"),
    ],
)
def test_every_setting_counts_as_reading(server, read, table, setting):
    record = read(with_extra(server, "string") + NOT_UTF8, **table)
    assert reason(record).endswith(f"which predictions.{setting} reads")


def test_a_bad_value_in_a_key(server, read):
    key = frame(server, avro_record("Key", id="string", note="string")) + b"\x04k1" + NOT_UTF8
    assert read({"score": 1}, key=key, id="@key.id").event_id == b"k1"
    assert reason(read({"score": 1}, key=key, id="@key.note")).startswith("the key has text")


def test_the_neighbours_of_a_bad_value_are_read(server, read):
    decimal = logical("bytes", "decimal", precision=4, scale=2)
    item = avro_record("Item", name="string", text="string", price=decimal)
    kind = {"type": "map", "values": {"type": "array", "items": item}}
    items = b"\4" + b"\2a" + NOT_UTF8 + b"\2\x19" + b"\2b\4ok\2\x32" + b"\0"
    value = with_extra(server, kind) + b"\4" + NOT_UTF8 + b"\0" + b"\2k" + items + b"\0"
    record = read(value, score="extra.k[name=a].price", model="extra.k[-1].text")
    assert (record.score, unpack_route(record.route)) == (0.25, ("ok", {}))
    for path in "extra.k[name=a].text", "extra.k[0].text":
        assert "not UTF-8" in reason(read(value, model=path))


def test_a_recursive_schema_with_a_bad_value(server, read):
    prefix = frame(server, avro_record("Node", score="int", note="string", next=["null", "Node"]))
    record = read(prefix + b"\6" + NOT_UTF8 + b"\2\4\2a\0", id="next.note")
    assert (record.event_id, record.score) == (b"a", 3)


@pytest.mark.parametrize(
    ("kind", "more", "data"),
    [
        ("string", {"default": None}, b"\0"),
        ("int", {"default": "0"}, b"\0"),
        ({"type": "double"}, {"default": 0}, bytes(8)),
        (["null", "int"], {"default": "null"}, b"\0"),
        ({"type": "array", "items": "int"}, {"default": None}, b"\0"),
        ({"type": "enum", "name": "E", "symbols": ["A"], "default": "B"}, {}, b"\0"),
        ("int", {"aliases": "old"}, b"\0"),
        (logical("fixed", "decimal", name="F", size=1, precision=9, scale=10), {}, b"\0"),
        (logical("string", "decimal", precision="many"), {}, b"\0"),
        (["null", {"type": "Scored"}], {}, b"\0"),
        (avro_record("space.Inner", outer=["null", "Scored"]), {}, b"\0"),
        (avro_record("AucWorkerBody"), {}, b""),
        ({"type": "array", "items": "null"}, {}, b"\6\0"),
    ],
)
def test_schemas_that_only_fastavro_refuses(server, read, kind, more, data):
    record = read(with_extra(server, kind, **more) + data)
    assert (record.event_id, record.score) == (b"e1", 0.75)


def test_enum_symbols_beyond_ascii(server, read):
    value = with_extra(server, {"type": "enum", "name": "E", "symbols": ["A", "Été"]}) + b"\2"
    assert unpack_route(read(value, model="extra").route) == ("Été", {})


def test_one_short_name_in_two_namespaces(server, read):
    first = avro_record("Box", a=avro_record("Item", n="string"), b="Item") | {"namespace": "x"}
    second = avro_record("y.Box", a=avro_record("Item", n="int"), b="Item", c="x.Item")
    value = with_extra(server, avro_record("Both", x=first, y=second)) + b"\2a\2b\2\4\2c"
    record = read(value, id="extra.x.b.n", score="extra.y.b.n", model="extra.y.c.n")
    assert (record.event_id, record.score, unpack_route(record.route)) == (b"b", 2, ("c", {}))
