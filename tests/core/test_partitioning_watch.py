"""Keys that spell a UUID in two ways are named as a cause of lost pairs. Healthy keys are not."""

import random
import uuid

import pytest
from confluent_kafka import Message, murmur2
from structlog.testing import capture_logs

from worker.core.record import Record
from worker.kafka.partitioning import PartitioningWatch
from worker.kafka.topics import Topic

PARTITIONS = 4


def causes(upper_keys, upper_ids=None, other=bytes.upper):
    """Each argument has, for each side, the share that is written in the `other` way."""
    rng = random.Random(0)
    watch = PartitioningWatch([Topic(name, PARTITIONS, "") for name in ("predictions", "labels")])
    with capture_logs() as logs:
        for offset in range(800):
            side, id = offset % 2, str(uuid.UUID(int=rng.getrandbits(128))).encode()
            draw = rng.random()
            key, event_id = (
                other(id) if draw < shares[side] else id
                for shares in (upper_keys, upper_ids or upper_keys)
            )
            message = Message("topic", murmur2(key, PARTITIONS), offset, key, b"")
            watch.sample(side, [message], [Record(side, offset, 0, event_id)])
    return [entry["cause"] for entry in logs]


@pytest.mark.parametrize(
    ("upper_keys", "words"),
    [
        ((1, 0), "predictions has UUID keys in upper case and labels has none"),
        ((0, 0.2), "labels has UUID keys in upper case and predictions has none"),
        ((0.7, 1), "predictions has UUID keys in lower case and labels has none"),
    ],
)
def test_a_case_that_only_one_topic_has_is_named(upper_keys, words):
    (cause,) = causes(upper_keys)
    assert words in cause


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda id: id.replace(b"-", b""), "lower case without hyphens"),
        (lambda id: b"{%b}" % id.upper(), "upper case in braces"),
        (lambda id: b"urn:uuid:" + id, "lower case as URNs"),
    ],
)
def test_so_is_any_other_spelling_of_the_keys_but_not_of_the_ids(other, words):
    (cause,) = causes((0, 0.3), other=other)
    assert f"labels has UUID keys in {words} and predictions has none" in cause
    assert causes((0, 0), (0, 1), other) == causes((1, 1), (0, 1), other) == []


@pytest.mark.parametrize("share", [0, 0.01, 0.3, 1])
def test_keys_written_alike_raise_no_warning_whatever_the_case_of_the_ids(share):
    assert causes((share, share)) == causes((share, share), upper_ids=(1, 0)) == []
