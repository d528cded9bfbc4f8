"""Waiting for Kafka ends where waiting cannot help."""

import pytest

from tests.clocks import ManualClock
from worker import descriptors
from worker.errors import WorkerError
from worker.kafka import failures


def test_a_process_with_no_descriptors_left_does_not_wait_for_ever(monkeypatch):
    def ask():
        raise failures.unanswered("no socket")

    monkeypatch.setattr(descriptors, "have_run_out", lambda: True)
    clock = ManualClock()
    with pytest.raises(WorkerError, match="too many open files"):
        failures.Patience(clock, lambda: clock.now() > 60).ask("start a transaction", ask)
