"""What a member keeps through a rebalance. `tests/long/test_rebalances.py` has a real broker."""

import pytest
from confluent_kafka import KafkaError

from tests.integration.rebalances import KEPT
from tests.loop import stand_in
from tests.loop.conftest import Repartitioned
from worker.kafka.group.assignment import Assignment
from worker.kafka.tasks.join import JoinTask
from worker.state.journal import HEAD


def partitions(logs, event):
    return sorted(entry["partition"] for entry in logs if entry["event"] == event)


@pytest.fixture
def rebalance(group, monkeypatch):
    """Run to the end, with one rebalance while work is uncommitted. Returns the log from there."""

    def run(away_s=0, before=lambda: None, meanwhile=lambda assignment: None):
        advance, struck = Assignment.advance, []

        def advance_and_strike(assignment, asks):
            advance(assignment, asks)
            has_work = any(task.load() for task in assignment.tasks.values())
            if assignment.is_running() and has_work and not struck:
                struck.append(before())
                assignment._consumer.rebalance(away_s)
                meanwhile(assignment)

        monkeypatch.setattr(Assignment, "advance", advance_and_strike)
        group.config["output"]["interval"] = "200ms"
        group.config["state"]["memory_mb"] = 10
        group.send_messy(events=300)
        logs = group.run_to_end()
        group.check()
        return logs[[entry["event"] for entry in logs].index("revoked") :]

    return run


def write_head_again(group, state):
    """As another owner of partition 1 would, with no new input."""
    head = [it for it in group.read("journal") if (it.partition(), it.key()) == (1, HEAD)][-1]
    transaction = stand_in.Transaction(places={(head.topic(), 1)})
    group.cluster.append(head.topic(), 1, HEAD, head.value(), transaction=transaction)
    group.cluster.end_transaction(transaction, state)


@pytest.mark.parametrize(("state", "restored"), [("aborted", []), ("committed", [1])])
def test_only_a_commit_to_its_journal_makes_a_task_stale(group, rebalance, state, restored):
    logs = rebalance(meanwhile=lambda _: write_head_again(group, state))
    assert partitions(logs, "restored") == restored
    assert partitions(logs, KEPT) == sorted({0, 1} - set(restored))


def test_a_task_whose_offsets_have_changed_is_restored(kafka, rebalance):
    def forget(assignment):
        del kafka.offsets[max(assignment._suspended)[0]]

    logs = rebalance(meanwhile=forget)
    assert (partitions(logs, KEPT), partitions(logs, "restored")) == ([0], [1])


def test_nothing_is_kept_if_the_last_commit_failed(kafka, rebalance):
    refusal = KafkaError(KafkaError.ILLEGAL_GENERATION, txn_requires_abort=True)
    logs = rebalance(before=lambda: kafka.faults["send_offsets_to_transaction"].append(refusal))
    assert (partitions(logs, KEPT), partitions(logs, "restored")) == ([], [0, 1])


def test_nothing_is_kept_through_a_change_of_the_settings(rebalance):
    logs = rebalance(meanwhile=lambda assignment: assignment.take_up(assignment.settings))
    assert (partitions(logs, KEPT), partitions(logs, "restored")) == ([], [0, 1])


@pytest.mark.parametrize("group", [Repartitioned], indirect=True)
def test_tasks_that_do_not_come_back_are_closed(rebalance, monkeypatch):
    close, closed = JoinTask.close, []
    monkeypatch.setattr(JoinTask, "close", lambda task: closed.append(task) or close(task))
    logs = rebalance(away_s=1)
    assert (partitions(logs, KEPT), partitions(logs, "restored")) == ([], [0, 1])
    assert len(set(closed)) == len(closed) == 4
