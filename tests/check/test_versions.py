"""A cluster is judged by the requests that it takes. `make test-old-kafka` meets real old ones."""

import pytest

from worker.config import Settings
from worker.errors import UsageError
from worker.kafka.versions import newest_requests, refuse_old_requests

CONSUMER = Settings.model_validate({"kafka": {"client": {"group.protocol": "consumer"}}})
REDPANDA = {"TxnOffsetCommit": 3, "OffsetFetch": 7}  # by its source


def test_the_client_still_logs_what_the_broker_takes(broker):
    kafka = {"bootstrap_servers": broker.bootstrap_servers, "client": {"log_level": 3}}
    newest = newest_requests(Settings.model_validate({"kafka": kafka}))
    assert newest.keys() > {*REDPANDA, "ConsumerGroupHeartbeat"}


@pytest.mark.parametrize(
    ("newest", "named"),
    [
        ({"OffsetFetch": 7}, "no TxnOffsetCommit v3)"),
        (REDPANDA | {"OffsetFetch": 6}, "no OffsetFetch v7)"),
    ],
)
def test_only_what_fencing_needs_is_asked_for(newest, named):
    refuse_old_requests(Settings(), REDPANDA)
    with pytest.raises(UsageError, match=r"Kafka 2\.5 or later") as refusal:
        refuse_old_requests(Settings(), newest)
    assert named in str(refusal.value)


def test_the_consumer_protocol_is_refused_only_on_evidence():
    refuse_old_requests(CONSUMER, {})
    refuse_old_requests(CONSUMER, REDPANDA | {"ConsumerGroupHeartbeat": 1})
    with pytest.raises(UsageError, match=r"remove it from kafka\.client"):
        refuse_old_requests(CONSUMER, REDPANDA | {"ConsumerGroupHeartbeat": 0})  # Kafka 3.9
