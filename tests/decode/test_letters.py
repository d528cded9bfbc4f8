"""What a batch of bad items costs: a small multiple of its own size, with every item counted."""

import json
import tracemalloc

import pytest

from tests.decode.messages import NOW_MS, message
from tests.decode.test_batches import decoder
from worker.config import Settings
from worker.core.findings.decoding import DeadLetterTally
from worker.core.intake import count_dead_letters
from worker.core.record import DEAD_LETTER, PREDICTION
from worker.kafka.tasks.outputs import dead_letter_message

RENAMED = {"id": "a-request-row", "probability": 0.25}


def batch(rows, offset=7, headers=None):
    return message({"event_id": "b", "rows": rows}, b"key", headers, offset=offset)


def decoded(*messages, sample=1.0, enough=1 << 62):
    reader = decoder(sample=sample, score="rows[*].p")
    return reader.decode_messages(list(messages), NOW_MS, None, enough)


def written(records):
    letters = [record.dead_letter for record in records if record.dead_letter]
    return [dead_letter_message(Settings().output, letter) for letter in letters]


@pytest.mark.parametrize(
    ("item", "count"), [(RENAMED, 200), (RENAMED, 10_000), (RENAMED, 30_000), (0, 100_000)]
)
def test_the_letters_are_a_small_multiple_of_the_message_and_account_for_each_item(item, count):
    sent = batch([item] * count)
    records = decoded(sent)
    letters = written(records)
    parts = [
        part
        for it in letters
        for pair in [(it.key, it.value), *it.headers]
        for part in pair
        if part
    ]
    assert sum(map(len, parts)) < 4 * len(sent.value())
    assert sum(len(it.value or b"") for it in letters) < 1_000_000

    *earlier, last = [dict(it.headers) for it in letters]
    assert [int(it["row"]) for it in (*earlier, last)] == list(range(len(letters)))
    assert not any("more_rows" in it for it in earlier)
    assert len(letters) + int(last["more_rows"]) == count
    tally = DeadLetterTally(PREDICTION)
    tally.observe(records)
    assert count_dead_letters(records) == (tally.by_kind.total(), tally.records) == (count, count)


def test_the_first_letters_have_the_copy_and_the_others_say_where_it_is():
    sent = batch([{"p": 0.5}, *[RENAMED] * 100, {"p": 0.75}], headers=[("trace", b"t")])
    records = decoded(sent)
    assert [it.kind for it in records] == [PREDICTION, *[DEAD_LETTER] * 100, PREDICTION]
    letters = written(records)
    assert [(it.key, it.value, it.headers[0]) for it in letters] == [
        *[(b"key", sent.value(), ("trace", b"t"))] * 3,
        *[(None, None, ("copy_in_row", b"1"))] * (len(sent.value()) // 250),
    ]


def test_a_few_bad_items_each_have_a_letter_however_small_the_message():
    headers = [dict(it.headers) for it in written(decoded(batch([0, 0, 0])))]
    assert [(it["row"], it.get("more_rows")) for it in headers] == [
        (b"%d" % row, None) for row in range(3)
    ]


def test_each_letter_has_its_reason_in_the_next_message_too():
    letters = written(decoded(batch([RENAMED] * 50), batch([RENAMED] * 50, offset=8)))
    assert {dict(it.headers)["reason"] for it in letters} == {
        b"predictions.score: field 'rows[*].p' is missing or null; "
        b"'rows[*]' is an object with 'id', 'probability'"
    }


def test_bad_items_take_little_memory():
    sent = batch([0] * 20_000)
    tracemalloc.start()
    try:
        records = decoded(sent)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(records) == 20_000
    assert peak < 20 * len(sent.value())  # the parser alone takes half of that


def test_items_with_no_letter_are_sampled_like_the_others():
    value = {"ids": [None] * 3000 + list(range(1000)), "p": [0.5] * 4000}
    reader = decoder(sample=0.25, id="ids[*]", score="p[*]")
    dead, read = count_dead_letters(reader.decode_messages([message(value)], NOW_MS))
    assert (dead, read) == (pytest.approx(750, abs=80), pytest.approx(1000, abs=90))


def test_each_bad_item_in_a_row_of_a_file_has_its_reason():
    row = json.loads(batch([0] * 500).value())
    records = decoder(score="rows[*].p").decode_rows([row], 0, NOW_MS)
    assert [it.dead_letter.row for it in records] == list(range(500))


@pytest.mark.parametrize("rows", [[0], None], ids=["an item", "the whole message"])
def test_large_dead_letters_are_enough_before_many_are_decoded(rows):
    padding = [("padding", bytes(100_000))]
    records = decoded(*[batch(rows, offset, padding) for offset in range(50)], enough=1000)
    assert [record.offset for record in records] == [0, 1]
