"""A member whose new assignment was in an answer that timed out joins the group again."""

import logging
import re
from concurrent.futures import Future

import pytest

from tests.clocks import ManualClock
from worker.config import Settings
from worker.kafka.clients import open_member
from worker.kafka.failures import Rejoin
from worker.kafka.group.heartbeats import HeartbeatWatch
from worker.kafka.monitor import OffsetSnapshot
from worker.kafka.offsets import Committed, TopicPartition

OWN, OTHER = TopicPartition("labels", 0), TopicPartition("labels", 1)
SHUFFLE = TopicPartition("shuffle", 1)


def watch_for_a_minute(offset_at, timeouts, other=OTHER, target_at=lambda second: {OWN}):
    """The member's own partition never moves. `timeouts` has the seconds at which they come."""
    clock = ManualClock()

    def ask():
        answer, target = Future(), target_at(clock.now())
        answer.set_exception(TimeoutError()) if target is None else answer.set_result(target)
        return answer

    watch = HeartbeatWatch(clock, ask)
    for second in range(60):
        if second in timeouts:
            watch.timed_out()
        ends, shuffle_ends = {OWN: 100}, {}
        (shuffle_ends if other == SHUFFLE else ends)[other] = 100
        committed = {other: Committed(offset_at(second), True, 0)}
        watch.check(OffsetSnapshot(ends, committed, shuffle_ends), [OWN])
        clock.sleep(1)
    return second


@pytest.mark.parametrize("other", [OTHER, SHUFFLE], ids=str)
def test_a_partition_that_nobody_reads_after_a_timeout(other):
    with pytest.raises(Rejoin, match=re.escape(f"nobody reads {other}")):
        watch_for_a_minute(lambda second: min(second, 30), [3], other)


@pytest.mark.parametrize(
    ("offset_at", "timeouts"),
    [
        (lambda second: 5, []),
        (lambda second: 5, range(0, 60, 10)),
        (lambda second: second // 10, [3]),
        (lambda second: 100, [3]),
    ],
    ids=["no timeout", "the outage goes on", "it is read", "it is idle"],
)
def test_anything_else_is_waited_out(offset_at, timeouts):
    assert watch_for_a_minute(offset_at, timeouts) == 59


def test_a_partition_that_it_keeps_from_another_member_after_a_timeout():
    with pytest.raises(Rejoin, match=re.escape(f"{OWN} was not handed over")):
        watch_for_a_minute(int, [3], target_at=lambda second: None if second < 20 else set())


@pytest.mark.parametrize(
    ("timeouts", "target_at"),
    [
        ([], lambda second: set()),
        ([3], lambda second: None),
        ([3], lambda second: set() if second < 20 else {OWN}),
        ([3], lambda second: {OWN} if second < 20 else set()),
    ],
    ids=["no timeout", "no answer", "a passing rebalance", "a later rebalance"],
)
def test_any_other_target_is_waited_out(timeouts, target_at):
    assert watch_for_a_minute(int, timeouts, target_at=target_at) == 59


@pytest.mark.parametrize(("protocol", "heard"), [("consumer", 1), ("classic", 0)])
def test_the_clients_log_tells_of_the_timeout(monkeypatch, protocol, heard):
    monkeypatch.setattr("worker.kafka.clients.Consumer", dict)
    settings = Settings.model_validate({"kafka": {"client": {"group.protocol": protocol}}})
    timeouts = []
    logger = open_member(settings, lambda: timeouts.append(1))["logger"]
    for thread in "GroupCoordinator", "127.0.0.1:9092/1":
        says = f"[thrd:{thread}]: {thread}/1: Timed out 1 in-flight, 0 retry-queued"
        logger.log(logging.WARNING, "%s [%s] %s", "REQTMOUT", "auc-worker#consumer-1", says)
    assert len(timeouts) == heard
