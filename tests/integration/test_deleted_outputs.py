"""A topic that the worker writes to is deleted while it runs."""

import pytest

from tests.oracle import Unusable

QUICK_NOTICE = {
    "constants": {"worker.kafka.monitor._TOPICS_S": 0.1, "worker.kafka.monitor._GONE_AFTER_S": 0.5}
}


def start_and_read(deployment, **options):
    deployment.create_inputs()
    deployment.send(*deployment.clean(30))
    worker = deployment.start(**options)
    deployment.wait_until_read()
    return worker


@pytest.mark.parametrize("role", ["updates", "alerts"])
def test_the_worker_names_it_and_exits(deployment, role):
    worker = start_and_read(deployment, orders=QUICK_NOTICE)
    deployment.cluster.delete(deployment.topic(role))
    assert f"topic {deployment.topic(role)} was deleted" in worker.refusal(code=1)


def test_a_restart_makes_it_again_and_writes_what_could_not_be_written(deployment):
    worker = start_and_read(deployment, orders=QUICK_NOTICE)
    deployment.cluster.delete(deployment.topic("dead-letters"))
    deployment.send([Unusable(b"?")])
    assert deployment.topic("dead-letters") in worker.refusal(code=1)
    deployment.send(*deployment.clean(30))
    deployment.run_to_end()
    assert deployment.check()[0].counts["dead_letters"] == 1


def test_one_that_is_made_again_at_once_is_written_to(deployment):
    worker = start_and_read(deployment, orders={"constants": {"worker.kafka.monitor._TOPICS_S": 0}})
    deployment.wait_until(deployment.updates, "an update")
    deployment.cluster.delete(deployment.topic("updates"))
    deployment.cluster.create(deployment.topic("updates"), 1)
    deployment.send(*deployment.clean(30))
    deployment.wait_until_read()
    worker.stop()
    assert deployment.updates()
