"""The worker on older releases of Kafka, which these tests fetch: `make test-old-kafka`."""

import signal
import subprocess
import sys

import pytest

from tests.integration.cluster import PATIENCE_S
from tests.integration.harness import PROTOCOLS, ROOT, Deployment
from tests.integration.scattered import ScatteredDeployment
from tests.release.old_kafka import start_kafka
from worker.demo.broker_plan import KAFKA_VERSION
from worker.kafka.versions import OLDEST_KAFKA


@pytest.fixture(scope="module", params=[f"{OLDEST_KAFKA}.1", "3.6.2"])
def servers(request):
    with start_kafka(request.param) as broker:
        yield broker.bootstrap_servers


@pytest.fixture
def deployment(servers, tmp_path):
    with Deployment(servers, tmp_path) as deployment:
        yield deployment
        print(deployment.logs())


def command(deployment, *arguments):
    """Its exit code, and what it printed, on one line."""
    config = deployment.write_config(deployment.directory / "command.toml")
    arguments = [sys.executable, "-m", "worker", *arguments, "--config", config]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE_S)
    return done.returncode, " ".join((done.stdout + done.stderr).split())


def assert_refused(deployment, words):
    code, report = command(deployment, "check")
    assert (code, words in report) == (2, True), report
    assert words in deployment.start().refusal()


def test_check_run_a_kill_a_restore_and_watch(deployment):
    deployment.create_inputs(partitions=2)
    for partition in range(2):
        deployment.send(*deployment.clean(200, partition), partition)
    code, report = command(deployment, "check")
    assert code == 0, report
    deployment.run_to_end()
    deployment.send_messy(events=300)
    deployment.start(orders={"kill_at": "after_offsets"}).wait_until_killed()
    deployment.run_to_end(state="elsewhere")
    deployment.check()
    code, screen = command(deployment, "watch", "--once")
    pooled = [update for update in deployment.updates() if update["scope"] == "pooled"]
    assert (code, f"{pooled[-1]['auc']:.4f}" in screen) == (0, True), screen


def test_a_worker_that_has_lost_its_partition_cannot_commit(deployment):
    deployment.config["kafka"]["client"]["transaction.timeout.ms"] = 60_000
    deployment.create_inputs()
    deployment.send_messy(events=300)
    zombie = deployment.start(orders={"freeze_at": "before_first_update"})
    zombie.wait_for_log("launcher freeze_at")
    deployment.run_to_end(state="elsewhere")
    zombie.process.send_signal(signal.SIGCONT)
    zombie.wait_for_log("commit failed")
    zombie.stop()
    deployment.check()


def test_repartitioning(servers, tmp_path):
    with ScatteredDeployment(servers, tmp_path) as scattered:
        scattered.create_inputs((2, 1))
        scattered.send_messy(events=300)
        scattered.run_to_end()
        scattered.check()


def test_the_consumer_protocol_is_refused(deployment):
    deployment.create_inputs()
    deployment.config["kafka"]["client"] = PROTOCOLS["consumer"]
    assert_refused(deployment, 'do not offer "group.protocol" = "consumer"')


def test_the_consumer_protocol_is_refused_where_it_is_turned_off(tmp_path):
    off = {"group.coordinator.rebalance.protocols": "classic"}
    with (
        start_kafka(KAFKA_VERSION, off) as broker,
        Deployment(broker.bootstrap_servers, tmp_path) as deployment,
    ):
        test_the_consumer_protocol_is_refused(deployment)


def test_a_release_with_no_fencing_is_refused_before_anything_is_written(tmp_path):
    with (
        start_kafka("2.4.1") as broker,
        Deployment(broker.bootstrap_servers, tmp_path) as deployment,
    ):
        deployment.create_inputs()
        assert_refused(deployment, "use Kafka 2.5 or later")
        assert deployment.topic("journal") not in deployment.cluster.topics()
