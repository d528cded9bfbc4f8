"""A real worker, on a real broker, through an outage of the registry."""

import json

from tests.integration.harness import Deployment
from tests.oracle import merge
from tests.registry.producers import SCORED, avro_record, serializer


def test_an_outage_makes_the_worker_wait_and_costs_no_record(broker, server, tmp_path):
    predictions = serializer(server, "avro", SCORED)
    labels = serializer(server, "avro", avro_record("Label", event_id="string", label="int"), True)
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        deployment.create_inputs()
        deployment.config["registry"]["url"] = server.url
        sent = deployment.clean(200)
        for side, records, write in zip(
            ("predictions", "labels"), sent, (predictions, labels), strict=True
        ):
            messages = list(deployment.messages(side, 0, records))
            for message in messages:
                message["value"], message["headers"] = write(json.loads(message["value"]))
            deployment.cluster.produce(messages)
        deployment.taken[0] += merge(*sent)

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
