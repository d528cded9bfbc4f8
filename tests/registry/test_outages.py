"""A registry in trouble means waiting. Only a schema that it denies having means a dead letter."""

import json
import sys
import time

import pytest

from tests.registry.producers import avro_record
from worker.config import Settings
from worker.config.clients import RegistrySettings
from worker.core.decode import RegistryUnavailable, Unusable
from worker.demo.broker import free_port
from worker.errors import UsageError
from worker.kafka.registry import open_registry
from worker.kafka.registry.bodies import BodyReaders
from worker.kafka.registry.client import SchemaSource
from worker.kafka.registry.readers import Readers

SCHEMA = {"schema": json.dumps(avro_record("Row", n="int"))}
SECRET = "hunter2"


class Consumer:
    """Reads with a clock that moves only when told to."""

    def __init__(self, url, **client):
        self.now_s = 0
        source = SchemaSource(RegistrySettings(url=url, client=client))
        self.readers = Readers(BodyReaders(source, {}).build, lambda: self.now_s)

    def read(self, schema_id=1):
        """The outcome, once the fetch in progress has ended."""
        for _ in range(2000):
            try:
                return self.readers.deserialize(schema_id.to_bytes(5) + b"\x06", None)
            except (RegistryUnavailable, Unusable) as error:
                if not self.readers._fetching:
                    return error
            time.sleep(0.01)
        raise AssertionError("the fetch never ended")


@pytest.mark.parametrize(
    "failure",
    [
        (500, {"error_code": 50001, "message": SECRET}),
        (503, b"<html>down</html>"),
        (429, {"error_code": 429}),
        (403, {"error_code": 40301}),
        (404, b"no such route"),
        (200, b"<html>please log in</html>"),
        (200, {}),
    ],
)
def test_a_failing_registry_is_waited_for_and_not_hammered(server, failure):
    server.register("s", SCHEMA)
    server.failure = failure
    consumer = Consumer(server.url)
    for _ in range(50):
        assert isinstance(consumer.read(), RegistryUnavailable)
    assert SECRET not in str(consumer.read())
    assert server.requests == 1
    server.failure = None
    consumer.now_s += 1
    assert consumer.read() == {"n": 3}


def test_a_known_schema_outlives_an_outage(server):
    server.register("s", SCHEMA)
    consumer = Consumer(server.url)
    assert consumer.read() == {"n": 3}
    server.failure = (503, b"")
    consumer.now_s += 10**6
    assert consumer.read() == {"n": 3}


def test_a_hanging_registry_lets_the_caller_go_and_may_still_answer(server):
    server.register("s", SCHEMA)
    server.answering.clear()
    consumer = Consumer(server.url)
    for _ in range(50):
        with pytest.raises(RegistryUnavailable, match="not answered"):
            consumer.readers.deserialize(b"\0\0\0\0\1\6", None)
    server.answering.set()
    assert (consumer.read(), server.requests) == ({"n": 3}, 1)


def test_a_closed_port_is_waited_for_without_showing_the_url():
    error = Consumer(f"http://me:{SECRET}@127.0.0.1:{free_port()}").read()
    assert isinstance(error, RegistryUnavailable)
    assert "registry.url" in str(error)
    assert SECRET not in str(error)


def test_a_wrong_password_is_waited_for_and_named(server):
    server.register("s", SCHEMA)
    server.login = b"me:right"
    error = Consumer(server.url, **{"basic.auth.user.info": f"me:{SECRET}"}).read()
    assert isinstance(error, RegistryUnavailable)
    assert "refused the login" in str(error)
    client = {"basic.auth.user.info": "me:right", "timeout": "20"}
    assert Consumer(server.url, **client).read() == {"n": 3}


def test_a_schema_that_a_replica_learns_late_loses_no_record(server):
    consumer = Consumer(server.url)
    server.failure = (503, b"")
    assert "503" in str(consumer.read())
    server.failure = None
    for schema_id in 1, 2:
        consumer.now_s += 1
        assert isinstance(consumer.read(schema_id), RegistryUnavailable)
        server.register(f"subject-{schema_id}", SCHEMA)
        consumer.now_s += 2
        assert consumer.read(schema_id) == {"n": 3}


def test_unknown_schemas_cost_one_short_wait_between_them(server):
    consumer = Consumer(server.url)
    assert isinstance(consumer.read(), RegistryUnavailable)
    consumer.now_s += 2
    for schema_id in [1, 2, 3] * 10:
        error = consumer.read(schema_id)
        assert isinstance(error, Unusable)
        assert f"schema {schema_id}" in str(error)
    assert server.requests == 4


def test_schemas_that_a_replica_learns_late_together_lose_no_record(server):
    consumer = Consumer(server.url)
    for schema_id in 1, 2:
        assert isinstance(consumer.read(schema_id), RegistryUnavailable)
    for schema_id in 1, 2:
        server.register(f"subject-{schema_id}", SCHEMA)
    consumer.now_s += 2
    assert [consumer.read(1), consumer.read(2)] == [{"n": 3}] * 2


def test_many_ids_at_a_hanging_registry_take_few_threads_and_no_waiting(server, monkeypatch):
    timeouts = []
    monkeypatch.setattr("worker.kafka.registry.readers.wait", lambda _, s: timeouts.append(s))
    server.answering.clear()
    registry = open_registry(Settings.model_validate({"registry": {"url": server.url}}), 0)
    for schema_id in range(1, 200):
        with pytest.raises(RegistryUnavailable):
            registry.deserialize(schema_id.to_bytes(5), None)
    assert timeouts == [0] * 8


def test_no_url_means_no_registry():
    assert open_registry(Settings()) is None


def test_a_wrong_client_key_is_named(server):
    registry = {"url": server.url, "client": {"pasword": SECRET}}
    with pytest.raises(UsageError, match=r"registry.client: .*pasword$"):
        open_registry(Settings.model_validate({"registry": registry}))


def test_the_missing_extra_is_named(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "worker.kafka.registry.client", None)
    with pytest.raises(UsageError, match=r"auc-worker\[registry\]"):
        open_registry(Settings.model_validate({"registry": {"url": server.url}}))
