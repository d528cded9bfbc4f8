"""Deserializers and transforms, on messages."""

import dataclasses
import gzip
import struct
import sys
import uuid
from collections import namedtuple
from types import MappingProxyType, SimpleNamespace

import msgspec
import numpy as np
import pydantic
import pytest
from confluent_kafka.serialization import SerializationContext

from tests.clocks import ManualClock
from tests.decode.examples import DESERIALIZERS, TRANSFORMS, WRITERS, named, raising, text
from tests.decode.messages import NOW_MS, message, reason
from tests.registry.producers import Outcome, Scored
from worker.config import Settings, load_settings
from worker.core.decode import Decoder, RegistryUnavailable
from worker.core.record import IGNORED, LABEL, PREDICTION
from worker.errors import UsageError
from worker.kafka.decoders import check_decoders, deserializers_of, open_decoder

FIELDS = {"event_id": "e1", "score": 0.25}


def records(sent, side=PREDICTION, **table):
    settings = Settings.model_validate({("predictions", "labels")[side]: table})
    sent = sent if hasattr(sent, "offset") else message(sent)
    return open_decoder(settings, side).decode_messages([sent], NOW_MS)


def read(sent, side=PREDICTION, **table):
    (record,) = records(sent, side, **table)
    return record


def outcome(record):
    assert record.dead_letter is None, record.dead_letter.reason
    return record.event_id, record.score


def giving(result):
    return named(lambda *_: result)


@pytest.mark.parametrize(("name", "write"), WRITERS)
def test_a_framing_names_the_setting_and_its_example_reads_it(name, write):
    sent = write({"event_id": 2**63 + 1, "score": 0.25})
    why = reason(read(sent))
    assert "is not UTF-8 text" in why
    assert why.endswith("predictions.value_deserializer")
    assert why.isascii()
    table = {"value_deserializer": f"{DESERIALIZERS}:{name}"}
    assert outcome(read(sent, **table)) == (b"%d" % (2**63 + 1), 0.25)
    assert reason(read(b"\3\0\0\0", **table)).startswith("predictions.value_deserializer: ")


def test_the_gzip_example_stops_at_the_limit():
    sent = gzip.compress(b" " * (17 << 20), 1)
    assert "over the limit" in reason(read(sent, value_deserializer=f"{DESERIALIZERS}:gzip"))


@pytest.mark.parametrize(
    ("name", "key", "event_id"),
    [
        (f"{DESERIALIZERS}:long", struct.pack(">q", 1000), b"1000"),
        (f"{DESERIALIZERS}:uuid", uuid.UUID(int=9**39).bytes, str(uuid.UUID(int=9**39)).encode()),
        ("confluent_kafka.serialization:IntegerDeserializer", struct.pack(">i", -5), b"-5"),
        ("confluent_kafka.serialization:StringDeserializer", b'"e1"', b'"e1"'),
    ],
)
def test_binary_keys(name, key, event_id):
    table = {"id": "@key", "key_deserializer": name}
    assert outcome(read(message(FIELDS, key), **table)) == (event_id, 0.25)
    assert "missing" in reason(read(message(FIELDS), **table))


def test_a_binary_key_is_an_id_as_it_is_but_no_other_field():
    sent = message({"label": 1, **FIELDS}, struct.pack(">d", 0.5))
    assert read(sent, id="@key").event_id == sent.key()
    for table in {"id": "@key.id"}, {"score": "@key"}, {"model": "@key"}:
        assert reason(read(sent, **table)).endswith("predictions.key_deserializer")
    assert reason(read(sent, LABEL, label="@key", positive=1)).endswith("labels.key_deserializer")


def test_text_that_is_no_json_gets_no_such_advice():
    assert "deserializer" not in reason(read("é, 0.5".encode()))


def test_a_deserializer_gets_the_context_and_a_class_is_made_once():
    seen = []

    class Recorder:
        def __init__(self):
            seen.append("made")

        def __call__(self, data, context):
            assert isinstance(context, SerializationContext)
            seen.append((data, context.topic, context.field, context.headers))
            return FIELDS

    table = {"value_deserializer": named(Recorder), "key_deserializer": raising(ValueError())}
    decoder = open_decoder(Settings.model_validate({"predictions": table}), PREDICTION)
    sent = [message(b"a", b"k", [("h", b"1")], topic="eu"), message(None), message(b"b")]
    kinds = [record.kind for record in decoder.decode_messages(sent, NOW_MS)]
    assert kinds == [PREDICTION, IGNORED, PREDICTION]  # no path reads the key
    assert seen == ["made", (b"a", "eu", "value", [("h", b"1")]), (b"b", "in", "value", None)]


@pytest.mark.parametrize(
    "result",
    [
        text(FIELDS),
        text(FIELDS).decode(),
        memoryview(text(FIELDS)),
        MappingProxyType(FIELDS),
        SimpleNamespace(**FIELDS),
        namedtuple("Row", FIELDS)(**FIELDS),
        dataclasses.make_dataclass("Row", FIELDS, slots=True)(**FIELDS),
        msgspec.defstruct("Row", list(FIELDS))(**FIELDS),
        pydantic.create_model("Row", event_id=(str, ...), score=(float, ...))(**FIELDS),
        {"event_id": np.str_("e1"), "score": np.float32(0.25)},
        Scored(**FIELDS),
    ],
    ids=lambda it: type(it).__name__,
)
def test_what_a_deserializer_may_return(result):
    table = {"value_deserializer": giving(result)}
    assert outcome(read(b"?", **table)) == (b"e1", 0.25)
    doubled = named(lambda fields: fields.update(score=2 * fields["score"]) or fields)
    for _ in range(2):  # the deserializer's own object stays as it was
        assert outcome(read(b"?", transform=doubled, **table)) == (b"e1", 0.5)


def test_a_protobuf_default_is_a_value():
    record = read(b"?", LABEL, value_deserializer=giving(Outcome(event_id=4)))
    assert (record.kind, record.event_id, record.positive) == (LABEL, b"4", False)


def test_a_transform_may_make_a_batch():
    split = named(lambda it: {"event_id": "r", "p": np.array(it["csv"].split(","), float)})
    assert [it.score for it in records({"csv": "1,2"}, transform=split, score="p[*]")] == [1, 2]


@pytest.mark.parametrize("key", ["value_deserializer", "transform"])
def test_none_ignores_a_record_even_if_no_path_reads_its_value(key):
    table = {"id": "@key", "all_positive": True}
    assert read(message({}, b"k"), LABEL, **table, **{key: giving(None)}).kind == IGNORED
    assert read(message({}, b"k"), LABEL, **table, **{key: giving({})}).kind == LABEL


@pytest.mark.parametrize("key", ["value_deserializer", "key_deserializer", "transform"])
def test_an_exception_is_a_dead_letter_of_the_message_as_it_came(key):
    sent, name = message(FIELDS, b"k", topic="eu"), raising(ValueError("at https://a:b@c\n\x1b"))
    letter = read(sent, id="@key", **{key: name}).dead_letter
    assert letter.reason == f"predictions.{key}: {name} raised ValueError: 'at https://c \\x1b'"
    assert (letter.topic, letter.key, letter.value) == ("eu", b"k", sent.value())


@pytest.mark.parametrize("key", ["value_deserializer", "key_deserializer", "transform"])
def test_a_function_that_exits_does_not_end_the_worker(key):
    letter = read(message(FIELDS, b"k"), id="@key", **{key: raising(SystemExit(0))}).dead_letter
    assert letter.reason.endswith("raised SystemExit: 0")


def test_results_that_are_no_records():
    assert "returned 0.5, not a dict" in reason(read(FIELDS, transform=giving(0.5)))
    loop = {}
    loop["itself"] = loop
    assert "RecursionError" in reason(read(FIELDS, transform=giving(loop)))
    why = reason(read(FIELDS, value_deserializer=giving("oops")))
    assert why.startswith("predictions.value_deserializer: the value that it gives is not JSON")


def test_a_filter_on_headers_comes_first_and_one_on_fields_last():
    table = {"filter": {"@header.type": "reply"}, "value_deserializer": raising(ValueError())}
    assert read(message(b"\xff", headers=[("type", b"request")]), **table).kind == IGNORED
    marked = named(lambda fields: {**fields, "kept": True})
    assert read(FIELDS, transform=marked, filter={"kept": True}).kind == PREDICTION


def test_a_transform_gets_every_field_and_digit_once():
    seen, sent = [], {"event_id": 2**70 + 1, "score": 1, "more": ["x" * (1 << 20)]}
    record = read(sent, transform=named(lambda fields: seen.append(fields) or fields))
    assert (record.event_id, seen) == (b"%d" % (2**70 + 1), [sent])


@pytest.mark.parametrize("sent", [b"null", {"op": "d", "after": None}, {"__deleted": "true"}])
def test_a_delete_that_a_transform_cannot_read_is_still_ignored(sent):
    assert read(sent, transform=f"{TRANSFORMS}:two_logits").kind == IGNORED


def test_an_outage_makes_the_message_wait_and_rest():
    failures, clock = [ConnectionRefusedError("https://a:b@c")], ManualClock()

    def flaky(data, _):
        if data == b"new" and failures:
            raise RuntimeError("no schema") from failures.pop()
        return FIELDS

    settings = Settings.model_validate({"predictions": {"value_deserializer": named(flaky)}})
    decoder = Decoder(settings, PREDICTION, None, deserializers_of(settings, PREDICTION, clock))
    sent = [message(b"old", offset=1), message(b"new", offset=2)]
    for _ in range(2):
        with pytest.raises(RegistryUnavailable, match=r"value_des.*\(ConnectionRefusedError\)$"):
            decoder.decode_messages(sent, NOW_MS)
    assert outcome(*decoder.decode_messages(sent[:1], NOW_MS)) == (b"e1", 0.25)
    clock.sleep(1)
    assert [it.kind for it in decoder.decode_messages(sent, NOW_MS)] == [PREDICTION] * 2


@pytest.fixture
def configured(tmp_path, monkeypatch):
    """Load a config from a folder that is not on the path, with a module of this text."""
    monkeypatch.setattr(sys, "path", list(sys.path))

    def load(line, source):
        (tmp_path / "mine.py").write_text(source)
        (tmp_path / "worker.toml").write_text(f"[predictions]\n{line}")
        return load_settings(tmp_path / "worker.toml")

    yield load
    sys.modules.pop("mine", None)


def test_a_module_is_found_beside_the_config_and_only_imported_when_needed(configured):
    settings = configured('transform = "mine:read"', f"def read(fields): return {FIELDS}")
    assert "mine" not in sys.modules
    (record,) = open_decoder(settings, PREDICTION).decode_messages([message({})], NOW_MS)
    assert outcome(record) == (b"e1", 0.25)


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        ("mine.read", "", 'must be "module:function"'),
        ("yours:read", "", "No module named 'yours' .* beside the config file"),
        ("mine:read", "", r"has no attribute 'read'; it is .*mine\.py"),
        ("mine:read", "import absent", "No module named 'absent', at line 1"),
        ("mine:read", "def read(:", r"SyntaxError.*mine\.py, line 1"),
        ("mine:read", "\n{}['URL']", "KeyError: 'URL', at line 2"),
        ("mine:read", "raise SystemExit(0)", "SystemExit: 0, at line 1"),
        ("mine:read", "read = 1", r"must be a function of \(data, context\)"),
        ("mine:read", "def read(data): ...", "must be a function of"),
        ("mine:read", "async def read(data, context): ...", "must be a function of"),
        ("mine:Read", "class Read:\n def __init__(self, url): ...", "with no arguments.*'url'"),
    ],
)
def test_a_bad_name_is_refused_with_its_cause(configured, name, source, cause):
    with pytest.raises(UsageError, match=f"predictions.value_deserializer: .*{cause}"):
        check_decoders(configured(f'value_deserializer = "{name}"', source))
