"""What librdkafka says reaches the worker's log, but does not flood it."""

import logging

import pytest
from structlog.testing import capture_logs

from worker.config import Settings
from worker.kafka.clients import open_producer


@pytest.mark.parametrize(("facility", "lines"), [("FAIL", 1), ("GETPID", 1), ("TXNERR", 50)])
def test_attempts_that_repeat_in_an_outage_are_logged_once(monkeypatch, facility, lines):
    monkeypatch.setattr("worker.kafka.clients.Producer", dict)
    logger = open_producer(Settings(), "id")["logger"]
    with capture_logs() as logs:
        for _ in range(50):
            logger.log(logging.WARNING, "%s [%s] %s", facility, "auc-worker#producer-1", "retrying")
    assert len(logs) == lines
