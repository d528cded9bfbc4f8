"""Waiting for Kafka ends where waiting cannot help."""

import pytest

from worker import descriptors
from worker.errors import WorkerError
from worker.kafka import failures


def test_a_process_with_no_descriptors_left_does_not_wait_for_ever(monkeypatch):
    def ask():
        raise failures.unanswered("no socket")

    monkeypatch.setattr(failures, "_REMIND_S", 0)
    monkeypatch.setattr(descriptors, "spare", lambda: 0)
    turns = iter([False, False, True])
    with pytest.raises(WorkerError, match="too many open files"):
        failures.patiently("start a transaction", ask, lambda: next(turns))
