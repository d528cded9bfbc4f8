"""When a side counts as mostly dead letters, and which setting is then named."""

import pytest

from tests.decode.messages import message, prediction
from worker.core.findings.decoding import DeadLetterTally, mostly_dead_letters
from worker.core.record import IGNORED, PREDICTION, UNSAMPLED, Record

GOOD = {"event_id": "a", "score": 0.5}


def judged(bad, dead, usable=0, unsampled=0):
    tally = DeadLetterTally(PREDICTION)
    tally.observe([prediction(bad)] * dead + [prediction(GOOD)] * usable)
    tally.observe([Record(UNSAMPLED, 0)] * unsampled + [Record(IGNORED, 0)] * 1000)
    return mostly_dead_letters(tally)


@pytest.mark.parametrize(
    ("bad", "setting"),
    [
        ({"event_id": "a"}, "predictions.score"),
        ({"score": 1}, "predictions.id"),
        (b"{oops", "predictions.topic"),
        (b"\0\0\0\0\1avro", "registry.url"),
        (message(GOOD, timestamp=2**42), "join.max_future"),
        (message(GOOD, timestamp=-1), "predictions.time"),
    ],
)
def test_the_setting_at_fault_is_named(bad, setting):
    assert judged(bad, dead=50, usable=50).setting == setting
    assert judged(bad, dead=49, usable=51) is None
    assert judged(bad, dead=4) is None


def test_sampling_neither_hides_a_wrong_path_nor_magnifies_a_few_broken_records():
    assert judged({"event_id": "a"}, dead=10, unsampled=990).setting == "predictions.score"
    assert judged(b"{oops", dead=20, usable=10, unsampled=970) is None
