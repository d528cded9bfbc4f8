"""When a buffer pauses its partition, and how it starts it again."""

from unittest.mock import Mock

from confluent_kafka import KafkaError, KafkaException

from tests.clocks import ManualClock
from worker.kafka.buffer import PartitionBuffer
from worker.kafka.offsets import TopicPartition

BUDGET = 100


def paused_at(position):
    consumer = Mock()
    buffer = PartitionBuffer(consumer, TopicPartition("in", 0), 7, fetching=True)
    buffer.receive_end(position)
    buffer.throttle(BUDGET + 1, BUDGET)
    return buffer, consumer


def calls(consumer):
    return [name for name, _, _ in consumer.method_calls]


def test_a_first_resume_is_followed_by_the_seek_that_wakes_the_fetcher():
    consumer = Mock()
    PartitionBuffer(consumer, TopicPartition("in", 0), 7).throttle(0, BUDGET)
    assert calls(consumer) == ["seek", "resume", "seek"]
    assert consumer.seek.call_args.args[0].offset == 7


def test_a_later_resume_seeks_to_where_the_buffer_has_got():
    buffer, consumer = paused_at(42)
    buffer.throttle(BUDGET // 2 + 1, BUDGET)
    assert calls(consumer) == ["pause"]
    buffer.throttle(BUDGET // 2, BUDGET)
    buffer.throttle(0, BUDGET)
    assert calls(consumer) == ["pause", "resume", "seek"]
    assert consumer.seek.call_args.args[0].offset == 42


def test_nothing_is_taken_until_that_seek_has_worked():
    buffer, consumer = paused_at(42)
    consumer.seek.side_effect = [KafkaException(KafkaError(KafkaError._STATE)), None]
    buffer.throttle(0, BUDGET)
    assert not buffer.is_open
    buffer.throttle(0, BUDGET)
    assert buffer.is_open


def test_the_time_that_it_is_suspended_does_not_count_against_its_seek():
    consumer, clock = Mock(), ManualClock()
    consumer.seek.side_effect = [KafkaException(KafkaError(KafkaError._STATE))] * 2 + [None] * 2
    buffer = PartitionBuffer(consumer, TopicPartition("in", 0), 7, clock=clock)
    clock.sleep(1)
    buffer.throttle(0, BUDGET)
    buffer.suspend()
    clock.sleep(60)
    buffer.throttle(0, BUDGET)
    buffer.throttle(0, BUDGET)
    assert calls(consumer) == ["seek", "seek", "seek", "resume", "seek"]
