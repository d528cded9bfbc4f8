"""No record can raise, or cost more than in proportion to its size.

Nothing is timed: at these sizes, a quadratic cost would take hours.
"""

import json
import tracemalloc
import unicodedata
from decimal import Decimal

import pytest

from tests.decode.messages import decode, label, message, prediction, reason
from worker.config import Settings
from worker.config.spelling import spelling_of
from worker.core.decode import RegistryUnavailable
from worker.core.decode.payload import MAX_BUILT_BYTES, parse_json
from worker.core.record import DEAD_LETTER, IGNORED, LABEL, PREDICTION, DeadLetter
from worker.kafka.tasks.outputs import dead_letter_message

PREFIX = b"\0\0\0\0\7"
HEADERS = [("__value_schema_id", PREFIX)]
SIZE = 2 * MAX_BUILT_BYTES
LISTS = b"[" + b"[]," * (SIZE // 3) + b"[]]"


class Registry:
    def __init__(self, answer):
        self.answer = answer

    def deserialize(self, data, schema_header):
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer


@pytest.mark.parametrize("score", ["score", "$.score"])
def test_json_framed_by_both_a_prefix_and_a_header(score):
    def sent(document):
        return prediction(message(PREFIX + document, headers=HEADERS), score=score)

    assert reason(sent(b'{"event_id": 1}')).endswith(f"{score!r} is missing or null")
    assert sent(b'{"event_id": 1, "score": 0.5}').score == 0.5
    assert sent(b'{"op": "d"}').kind == IGNORED


def test_refusing_a_record_asks_nothing_of_the_registry():
    sent = message(PREFIX + b'{"event_id": 1, "op": "c"}', headers=HEADERS)
    record = decode(PREDICTION, sent, {}, Registry(RegistryUnavailable("away")))
    assert reason(record).endswith("'score' is missing or null")


def test_an_unforeseen_failure_is_a_dead_letter_and_an_outage_is_not():
    record = decode(PREDICTION, PREFIX + b"x", {}, Registry(KeyError("secret")))
    assert reason(record) == "the record could not be read (KeyError)"
    with pytest.raises(RegistryUnavailable):
        decode(PREDICTION, PREFIX + b"x", {}, Registry(RegistryUnavailable("away")))


@pytest.mark.parametrize(
    ("number", "positive"),
    [("1E+5000", False), ("1E+2000000000", False), ("0E+2000000000", True), ("1E+3", True)],
)
def test_a_decimal_with_any_exponent_is_a_label(number, positive):
    registry = Registry({"event_id": 1, "label": Decimal(number)})
    record = decode(LABEL, PREFIX + b"x", {"positive": [0, 1000]}, registry)
    assert (record.kind, record.positive) == (LABEL, positive)


@pytest.mark.parametrize("marks", ["\u0301\u0323", "\u0f73\u0f71"])
def test_long_runs_of_marks(marks):
    text = "a" + marks * 1_000_000
    assert "list the values" in reason(label({"event_id": 1, "label": text}))
    assert label({"event_id": 1, "label": text}, negative="ok").positive
    assert label({"event_id": 1, "label": 1, "f": text}, filter={"f": "a"}).kind == IGNORED
    items = [{"n": text[:60_000]}] * 8 + [{"n": "X", "p": 0.5}]
    assert prediction({"event_id": 1, "a": items}, score="a[n=x].p").score == 0.5


def test_only_runs_of_up_to_32_marks_are_put_in_order():
    def spellings(count):
        marks = ["\u0301"] * (count - 1) + ["\u0323"]
        return {spelling_of("É" * 50 + "x" + "".join(each)) for each in (marks, marks[::-1])}

    assert spellings(32) == {unicodedata.normalize("NFC", "é" * 50 + "x\u0323" + "\u0301" * 31)}
    assert len(spellings(33)) == 2


def test_long_spellings_of_usual_values_are_read():
    long = "0" * 100_000
    assert label({"event_id": 1, "label": f"\u00a0 1.{long} "}).positive
    assert prediction({"event_id": 1, "score": f" +{long}.5{long}e{long} "}).score == 0.5


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("value", "score", "cause"),
    [
        (b'{"event_id": 1, "x": %b}', "score", "is missing"),
        (b'{"event_id": 1, "op": "c", "x": %b}', "score", "is missing"),
        (b'{"event_id": 1, "score": %b}', "score", "is a list"),
        (b'{"event_id": 1, "x": %b, "y": NaN}', "x[-1]", "is a list"),
        (b'{"event_id": 1, "x": "%b"}', "x[n=1]", "is missing"),
        (b'{"event_id": 1, "x": %b', "score", "broken or cut short at character"),
        (b'{"event_id": 1e30, "x": %b}', "score", "a float too large"),
    ],
)
def test_a_large_dead_letter_is_never_built(value, score, cause):
    sent = message(value % LISTS)
    record, peak = peak_bytes(lambda: prediction(sent, score=score))
    assert cause in reason(record)
    assert peak < 4 * SIZE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_large_value_is_read_as_a_small_one(encoding):
    document = {"x": "LISTS", "é": {"id": 2**70, "p": [{"n": 1}, {"n": "A", "v": "[0.25]"}]}}
    text = json.dumps(document).replace('"LISTS"', LISTS.decode())
    sent = message(text.encode(encoding))
    record, peak = peak_bytes(lambda: prediction(sent, id="é.id", score="é.p[n=a].v[-1]"))
    assert (record.event_id, record.score) == (b"%d" % 2**70, 0.25)
    assert peak < 8 * SIZE


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (b'{"op": "d", "before": %b}', IGNORED),
        (b'{"schema": %b, "payload": null}', IGNORED),
        (b'{"schema": null, "payload": {"op": "d", "after": null, "before": %b}}', IGNORED),
        (b'{"op": "d", "after": %b}', DEAD_LETTER),
        (b'{"payload": null, "x": %b}', DEAD_LETTER),
        (b"%b", DEAD_LETTER),
    ],
)
def test_large_deletes_are_told_from_dead_letters(value, kind):
    assert prediction(value % LISTS).kind == prediction(value % LISTS, id="a.b").kind == kind


def test_large_json_is_still_built_for_other_callers():
    assert parse_json(b'{"a": [1]}'.ljust(SIZE), False) == {"a": [1]}


def test_a_large_dead_letter_holds_only_what_will_be_sent():
    value, headers = b"x" * SIZE, (("a", b"1"),)
    letter = prediction(message(value, b"k", list(headers))).dead_letter
    assert (letter.key, letter.value) == (b"k", value[:100_000])
    assert letter.headers == (*headers, ("truncated_from_bytes", b"%d" % (SIZE + 13)))
    whole = DeadLetter(letter.reason, "in", 3, 7, b"k", value, headers, letter.timestamp_ms)
    output = Settings().output
    assert dead_letter_message(output, letter) == dead_letter_message(output, whole)
