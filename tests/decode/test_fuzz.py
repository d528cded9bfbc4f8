"""Seeded, bounded fuzzing: no input may raise, and shortcuts agree with the long way round."""

import json
import math
import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

from tests.decode.messages import NOW_MS, message, whole_decoder
from worker.config import Settings
from worker.config.paths import FieldPath, Where, format_path, parse_path
from worker.core.decode import Decoder, Unusable
from worker.core.decode.projection import flat_projection_of, projection_of
from worker.core.decode.times import read_time
from worker.core.record import DEAD_LETTER, IGNORED, LABEL, PREDICTION, unpack_route

END_OF_TIME_MS = 253_402_300_799_999
PATH_PIECES = [*"ab.[]\"'\\=-01$ é\n", "@key", "@value", "@header", "[0]", '["x"]', "[a=b]"]
ODD_VALUES = [
    *(None, True, False, 0, 1, -1, 2**63, 2**64, -(2**200), 0.5, -0.0, 1e308, 5e-324),
    *(math.nan, math.inf, "", " ", "1", "1e999", "nan", "\0", "\ud800", "é" * 600, "9" * 5000),
    *("{", '{"b": [1]}', "[" * 2000, "9999-12-31T23:59:59-23:59", "0001-01-01T00:00:00+23:59"),
    *(NOW_MS, [], [[]], [1, 2], {}, {"b": []}, {"b": [0.5]}, {"op": "d"}, {"scale": 1, "value": 1}),
]
SETTINGS = Settings.model_validate(
    {
        "predictions": {
            "id": "id",
            "score": "a.b[0]",
            "time": "t",
            "weight": "w",
            "model": ["m", "@header.v"],
            "segments": {"s": "list[n=1].s", "k": "@key"},
        },
        "labels": {"id": "@key.id", "label": "y", "time": "t", "filter": {"w": [1, 2]}},
    }
)
GOOD = {"id": 1, "a": {"b": [0.5]}, "t": NOW_MS, "w": 1, "m": "m", "y": 1, "list": [{"n": 1}]}


def mutate(rng, sequence, pieces):
    """Replace, insert or cut at one place."""
    start = rng.randrange(len(sequence) + 1)
    piece = rng.choice([sequence[:0], *pieces])
    return sequence[:start] + piece + sequence[start + rng.choice([0, 1, 1, 1, 4]) :]


def test_any_text_is_a_path_or_a_value_error():
    rng = random.Random(1)
    accepted = 0
    for _ in range(20_000):
        try:
            path = parse_path("".join(rng.choices(PATH_PIECES, k=rng.randrange(7))))
        except ValueError:
            continue
        accepted += 1
        assert parse_path(format_path(*path)) == path
    assert 2000 < accepted < 18_000


def test_every_place_in_a_message_has_a_path():
    rng = random.Random(2)
    for _ in range(5000):
        name = "".join(rng.choices(PATH_PIECES, k=rng.randrange(4)))
        steps = tuple(rng.choices([name, "a", 0, -1, Where("n", name)], k=rng.randrange(4)))
        for path in FieldPath("value", steps), FieldPath("key", steps):
            assert parse_path(format_path(*path)) == path


@pytest.mark.parametrize("side", [PREDICTION, LABEL])
def test_any_message_becomes_one_sound_record(side):
    rng = random.Random(side)
    pieces = [bytes([byte]) for byte in b'\0\xff\xef{}[]",:\\e-.09']

    def damaged(document):
        changes = {rng.choice(list(document)): rng.choice(ODD_VALUES) for _ in range(2)}
        data = json.dumps(rng.choice([document, document | changes])).encode()
        return rng.choice([data] * 6 + [mutate(rng, data, pieces), rng.randbytes(9), None])

    sent = [
        message(
            damaged(GOOD),
            damaged({"id": 1}),
            rng.choice([None, [("v", damaged({"v": 1}))], [("__value_schema_id", b"\1")]]),
            rng.choice([NOW_MS] * 9 + [-1, 0, 2**63 - 1, -(2**63)]),
            offset,
        )
        for offset in range(10_000)
    ]
    records = Decoder(SETTINGS, side).decode_messages(sent, NOW_MS)

    assert [record.offset for record in records] == list(range(len(sent)))
    assert {record.kind for record in records} == {side, IGNORED, DEAD_LETTER}
    for record in records:
        if record.kind == DEAD_LETTER:
            assert record.dead_letter.value == sent[record.offset].value()
            assert record.dead_letter.reason.isprintable()
            assert len(record.dead_letter.reason.encode()) < 600
        elif record.kind == side:
            assert 0 < len(record.event_id) <= 1024
            assert 0 <= record.time_ms <= NOW_MS + SETTINGS.join.max_future
            assert math.isfinite(record.score)
            assert record.weight == 0 or 1e-12 <= record.weight <= 1e12
            assert unpack_route(record.route)[0]


def decoded_time(decoder, value):
    (record,) = decoder.decode_rows([{"event_id": 1, "label": 1, "t": value}], 0, END_OF_TIME_MS)
    return record.time_ms if record.kind == LABEL else None


@pytest.fixture
def decoder():
    return Decoder(Settings.model_validate({"labels": {"time": "t"}}), LABEL)


def test_every_day_of_140_years_is_read_right(decoder):
    rng = random.Random(3)
    for day in range(1, 140 * 365):
        time_ms = day * 86_400_000 + rng.randrange(86_400_000)
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=time_ms)
        zone = timezone(timedelta(minutes=rng.randrange(-1439, 1440)))
        assert decoded_time(decoder, moment.astimezone(zone).isoformat()) == time_ms
        assert decoded_time(decoder, time_ms / 1000) == time_ms


def test_the_shortcut_for_times_agrees_with_the_full_reader(decoder):
    rng = random.Random(4)
    texts = ["2024-02-29T23:59:59Z", "2023-11-30 00:10:50.123456", "2026-01-31T10:00:00.120-03:30"]
    for _ in range(30_000):
        seconds = rng.randrange(5 * 10**12) / 1000
        value = rng.choice(
            [
                mutate(rng, rng.choice(texts), "0123456789-+:.TZ \u0663"),
                mutate(rng, rng.choice(texts), "0123456789"),
                10 ** rng.randrange(23) + rng.choice([-1, 0, rng.randrange(10**9)]),
                math.nextafter(seconds, rng.choice([0, math.inf])),
                rng.uniform(-1, 5e9),
            ]
        )
        try:
            expected = read_time(value)
        except Unusable:
            expected = None
        assert decoded_time(decoder, value) == expected, value


def outcome(record):
    why = record.dead_letter and record.dead_letter.reason
    numbers = repr(record.score), record.weight, record.time_ms, record.positive
    return record.kind, record.event_id, record.route, *numbers, why


NESTINGS = {
    "": lambda document: document,
    "a.": lambda document: {"z": [1], "a": document},
    "a[-1].": lambda document: {"a": [{"id": 0}, document]},
    "a[y=1].": lambda document: {"a": [{"y": 2}, None, document]},
}


@pytest.mark.parametrize("prefix", NESTINGS)
@pytest.mark.parametrize("side", [PREDICTION, LABEL])
def test_pruning_agrees_with_parsing(side, prefix):
    id, p, t, m, y = (prefix + name for name in ("id", "p", "t", "m", "y"))
    tables = {
        "predictions": {"id": id, "score": p, "time": t, "segments": {"m": m}},
        "labels": {"id": id, "label": y, "filter": {m: ["a", "ü", 1]}},
    }
    settings = Settings.model_validate(tables)

    rng = random.Random(side)
    pieces = [bytes([byte]) for byte in b'\0\t\n\x1f\x7f\xc3\xff {}[]",:\\/eEu+-.019tfn']
    pieces += [b"\\u00e9", b"\\ud800", b"\xed\xa0\x80", b'"id":2,', b"true", b"null", b"[" * 40]
    short = [value for value in ODD_VALUES if len(str(value)) < 100] + ['a"\\\n', [[{}], {"p": 2}]]

    def value():
        digits = rng.randrange(1, 19)
        score = rng.choice([round(rng.uniform(0, 10), digits), rng.randrange(10**digits), -1e-7])
        document = {"id": "e1", "p": score, "x": rng.choice(short), "t": NOW_MS, "m": "a", "y": 1}
        document[rng.choice([*document, "op"])] = rng.choice([*short, "ü", "d"])
        style = rng.choice([{}, {"indent": 1}, {"separators": ",:"}])
        text = json.dumps(NESTINGS[prefix](document), ensure_ascii=rng.random() < 0.1, **style)
        data = rng.choice([b""] * 9 + [b"\0\0\0\0\xff"]) + text.encode(errors="surrogatepass")
        return rng.choice([data, mutate(rng, data, pieces)])

    sent = [message(value()) for _ in range(10_000)]
    pruned = Decoder(settings, side).decode_messages(sent, NOW_MS)
    parsed = whole_decoder(settings, side).decode_messages(sent, NOW_MS)
    assert sum(record.kind == side for record in pruned) > 2000
    for each, first, second in zip(sent, pruned, parsed, strict=True):
        assert outcome(first) == outcome(second), each.value()


@pytest.mark.parametrize(
    "data",
    [
        b'{"id":"e1","p":0.75}',
        b'{ "x" : [1, {"p": -2e+3}, "\\u00e9\\n", true, false, null, {}, []],\n"p": 1 }\n',
        b'{"x": "\xc3\xa9"}',
    ],
)
def test_usual_json_is_pruned_and_no_part_of_it_is(data):
    project = projection_of([("p",)])
    assert project(data) == {key: value for key, value in json.loads(data).items() if key == "p"}
    for end in range(len(data.rstrip())):
        with pytest.raises(ValueError, match=r"truncated|malformed"):
            project(data[:end])


def test_nested_paths_are_pruned_too():
    paths = [parse_path(path).steps for path in ("a.b", "c[n=x].p[1]", "text.p")]
    whole = {"a": {"b": 1, "z": 2}, "c": [{"n": "x", "p": [1, 2], "z": 3}], "text": "{}", "z": 4}
    pruned = {"a": {"b": 1}, "c": [{"n": "x", "p": [1, 2]}], "text": "{}"}
    assert projection_of(paths)(json.dumps(whole).encode()) == pruned


@pytest.mark.parametrize("name", ["é", "点数", 'a"\\b', "\n"])
@pytest.mark.parametrize("ensure_ascii", [False, True])
def test_any_name_survives_pruning(name, ensure_ascii):
    project = projection_of([("a", "".join(list(name)))])  # a new string, which has cached nothing
    assert project(json.dumps({"a": {name: 1}}, ensure_ascii=ensure_ascii).encode())["a"][name] == 1


@pytest.mark.parametrize("path", ["a.b", "a[0]", "é", '["a\\"b"]', "1"])
def test_only_plain_names_are_pruned_to_a_struct(path):
    flat = flat_projection_of([("p",), ("__op",)])
    pruned = flat.decode(b'{"p": 1, "x": [2], "p": 3}')
    assert [member.__get__(pruned) for member in flat.members.values()] == [3, None]
    assert flat_projection_of([("p",), parse_path(path).steps]) is None
