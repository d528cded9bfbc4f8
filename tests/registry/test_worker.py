"""A real worker, on a real broker, through an outage of the registry."""

import json

import pytest

from tests.integration.harness import Deployment
from tests.oracle import merge
from tests.registry.producers import SCORED, avro_record, serializer

LABELLED = avro_record("Label", event_id="string", label="int")


def send(deployment, partition, pairs, writers):
    sent = deployment.clean(pairs, partition)
    for side, records, write in zip(("predictions", "labels"), sent, writers, strict=True):
        messages = list(deployment.messages(side, partition, records))
        for message in messages:
            message["value"], message["headers"] = write(json.loads(message["value"]))
        deployment.cluster.produce(messages)
    deployment.taken[partition] += merge(*sent)


def test_an_outage_makes_the_worker_wait_and_costs_no_record(broker, server, tmp_path):
    predictions = serializer(server, "avro", SCORED)
    labels = serializer(server, "avro", LABELLED, True)
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        deployment.create_inputs()
        deployment.config["registry"]["url"] = server.url
        send(deployment, 0, 200, (predictions, labels))

        server.failure, requests = (503, b"away"), server.requests
        worker = deployment.start("--exit-at-end")
        worker.wait_for_log("HTTP 503")
        deployment.wait_until(lambda: server.requests >= requests + 4, "the worker to ask again")
        assert deployment.offsets() == [0, 0]

        server.failure = None
        worker.wait()
        (oracle,) = deployment.check()
        assert (oracle.counts["joined"], oracle.counts["dead_letters"]) == (200, 0)
        assert len(worker.events("assigned")) == 1


@pytest.mark.parametrize("trouble", ["refuses", "hangs"])
def test_partitions_that_need_no_new_schema_go_on(broker, server, tmp_path, trouble):
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        deployment.create_inputs(partitions=3)
        deployment.config["registry"]["url"] = server.url

        def writers(context, labelled=LABELLED):
            """The two topics' schemas get the same ID, in different contexts."""
            sides = ("predictions", SCORED), ("labels", labelled)
            return [
                serializer(server, "avro", schema, False, deployment.topic(side), context + side)
                for side, schema in sides
            ]

        known = writers(".")
        send(deployment, 1, 20, known)
        worker = deployment.start()
        deployment.wait_until_read()

        new = writers(".", LABELLED | {"doc": "a new version"})
        new[1]({"event_id": "registers it", "label": 1})
        new[0] = known[0]
        if trouble == "hangs":
            server.answering.clear()
        else:
            server.failure = 503, b"away"
        send(deployment, 0, 100, new)
        worker.wait_for_log("waiting for the schema registry")

        def holds_but_for_partition_0():
            pairs = zip(deployment.offsets(), deployment.ends(), strict=True)
            return all(offset == end for at, (offset, end) in enumerate(pairs) if at % 3)

        send(deployment, 1, 100, known)
        deployment.send(*deployment.clean(100, 2), partition=2)
        deployment.wait_until(holds_but_for_partition_0, "the other partitions to be read")
        assert deployment.offsets()[3] == 0

        server.failure = None
        server.answering.set()
        deployment.wait_until_read()
        letters = deployment.read("dead-letters")
        assert letters == []
        joined = {u["partition"]: u["join"]["joined"] for u in deployment.updates()}
        assert [joined[partition] for partition in range(3)] == [100, 120, 100]
