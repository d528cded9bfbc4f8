"""Build the Dockerfile and run the compose file: Kafka, two workers and Prometheus.

`make test-image` runs this. It needs a container engine, and leaves Grafana out.
"""

import json
import os
import random
import shutil
import subprocess
import uuid
from pathlib import Path
from urllib.parse import quote
from urllib.request import ProxyHandler, build_opener

import pytest
from sklearn.metrics import roc_auc_score

from tests.integration.cluster import Cluster, wait_for
from worker.demo.broker import free_port

COMPOSE_FILE = Path(__file__).parents[2] / "docker/compose.yaml"
PARTITIONS = 4
WINDOW_SIZE = 1500

pytestmark = pytest.mark.timeout(1800)


class Stack:
    def __init__(self):
        self.ports = {name: str(free_port()) for name in ("KAFKA_PORT", "PROMETHEUS_PORT")}
        program = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
        self._compose = [*program, "-f", COMPOSE_FILE, "-p", f"auc-test-{uuid.uuid4().hex[:8]}"]

    def compose(self, *arguments):
        return self._run(*self._compose, *arguments)

    def docker(self, *arguments):
        return self._run("docker", *arguments)

    def workers(self):
        return self.compose("ps", "--quiet", "worker").split()

    def query(self, expression):
        """Prometheus's answer, as a list of numbers."""
        url = f"http://127.0.0.1:{self.ports['PROMETHEUS_PORT']}/api/v1/query?query="
        with build_opener(ProxyHandler({})).open(url + quote(expression), timeout=30) as response:
            return [float(series["value"][1]) for series in json.load(response)["data"]["result"]]

    def _run(self, *command):
        done = subprocess.run(command, env=os.environ | self.ports, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout


@pytest.fixture(scope="module")
def stack():
    stack = Stack()
    try:
        stack.compose("up", "--build", "--detach", "--scale", "worker=2", "worker", "prometheus")
        yield stack
    finally:
        print(stack.compose("logs", "--tail", "30"))
        stack.compose("down", "--volumes", "--rmi", "local", "--timeout", "1")


def send_pairs(cluster, history):
    """Add a window's worth of pairs to every partition's history, and send them."""
    for partition, pairs in history.items():
        rng = random.Random(f"{partition} {len(pairs)}")
        messages = []
        for _ in range(WINDOW_SIZE):
            key, score = f"{partition}-{len(pairs)}", rng.random()
            pairs.append((label := int(rng.random() < score), score))
            for topic, field in [("predictions", {"score": score}), ("labels", {"label": label})]:
                value = json.dumps({"event_id": key, "model": "test", **field})
                messages.append({"topic": topic, "partition": partition, "value": value})
        cluster.produce(messages)


def window_auc(pairs):
    return roc_auc_score(*zip(*pairs[-WINDOW_SIZE:], strict=True))


def assert_updates_cover(cluster, history):
    def last_updates():
        updates = [json.loads(message.value()) for message in cluster.read("auc-updates")]
        last = {update["partition"]: update for update in updates}
        return all(last.get(n, {}).get("pairs_seen") == len(history[n]) for n in history) and last

    last = wait_for(last_updates, "an update with every pair")
    for partition, pairs in history.items():
        assert last[partition]["auc"] == pytest.approx(window_auc(pairs), abs=1e-12)


def test_the_image_is_not_root_and_has_no_compiler(stack):
    script = "id -u; command -v gcc cc; true"
    assert stack.docker("exec", stack.workers()[0], "sh", "-c", script).split() == ["10001"]


def test_workers_share_the_work_report_to_prometheus_and_hand_over(stack):
    cluster = Cluster(f"127.0.0.1:{stack.ports['KAFKA_PORT']}")
    history = {partition: [] for partition in range(PARTITIONS)}
    wait_for(lambda: sum(map(bool, cluster.members("auc-worker"))) == 2, "two busy workers")
    send_pairs(cluster, history)
    assert_updates_cover(cluster, history)

    aucs = sorted(map(window_auc, history.values()))
    scraped = 'auc_worker_auc{scope="partition"}'
    wait_for(lambda: sorted(stack.query(scraped)) == pytest.approx(aucs), "the AUCs in Prometheus")
    assert stack.query(f"count(count by (instance) ({scraped}))") == [2]

    leaver = stack.workers()[0]
    stack.docker("stop", leaver)
    assert stack.docker("inspect", "--format", "{{.State.ExitCode}}", leaver).strip() == "0"
    send_pairs(cluster, history)
    assert_updates_cover(cluster, history)


def test_the_made_up_traffic_gets_a_pooled_auc(stack):
    stack.compose("up", "--detach", "--no-deps", "traffic")
    pooled = 'auc_worker_auc{scope="pooled", model!="test"}'
    wait_for(lambda: stack.query(pooled), "the made-up model in Prometheus")
