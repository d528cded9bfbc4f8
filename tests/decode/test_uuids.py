"""A UUID's spelling changes neither its place in `join.sample`, nor its rows, nor its user."""

import random
import uuid

from xxhash import xxh3_128_digest

from tests.decode.messages import NOW_MS, message, prediction
from tests.spellings import spellings_of
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.ids import digest
from worker.core.record import LABEL, PREDICTION, SAMPLE_PROBE

IDS = [uuid.UUID(int=random.Random(number).getrandbits(128)) for number in range(100)]
SHARE = 0.2


def records(side, id, *, by_spelling=False):
    """Those of a batch of two."""
    tables = {"predictions": {"score": "rows[*]"}, "labels": {"label": "rows[*]"}}
    decoder = Decoder(Settings.model_validate(tables | {"join": {"sample": SHARE}}), side)
    if by_spelling:
        decoder.sample_by_spelling()
    return decoder.decode_messages([message({"event_id": id, "rows": [1, 0]})], NOW_MS)


def was_kept(id, row):
    """By format 2."""
    hashed = xxh3_128_digest(id.lower().encode() + b"\xffrow1" * row)
    return int.from_bytes(hashed[8:], "little") / 2**64 < SHARE


def test_every_spelling_has_the_rows_and_the_sample_of_the_usual_one():
    for id in IDS:
        rows = [str(id).encode(), str(id).encode() + b"\xffrow1"]
        wanted = [xxh3_128_digest(rows[row]) for row in (0, 1) if was_kept(str(id), row)]
        for spelling in spellings_of(id):
            kept = [it for it in records(LABEL, spelling) if it.kind == LABEL]
            assert [digest(it.event_id) for it in kept] == wanted


def test_an_earlier_formats_group_keeps_its_sample_and_every_label_that_it_may_await():
    for id in IDS:
        for spelling in spellings_of(id):
            scored = records(PREDICTION, spelling, by_spelling=True)
            for row, label in enumerate(records(LABEL, spelling, by_spelling=True)):
                is_own = was_kept(spelling, row)
                is_awaited = any(was_kept(it, row) for it in spellings_of(id))
                assert (scored[row].kind == PREDICTION, label.kind == LABEL) == (is_own, is_awaited)
                assert label.probe == SAMPLE_PROBE * (is_awaited and not is_own)


def test_a_user_is_one_in_any_spelling():
    def user(id):
        return prediction({"event_id": "a", "score": 0.5, "u": id}, user="u").user

    assert {user(it) for it in spellings_of(IDS[0])} == {user(str(IDS[0]))} != {user(str(IDS[1]))}
