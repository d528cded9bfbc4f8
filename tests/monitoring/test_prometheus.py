"""The metrics, rules and dashboard, as Prometheus itself reads them.

`make test-prometheus` runs this. It needs `prometheus` and `promtool`.
"""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest
import yaml

from tests.integration.cluster import wait_for
from tests.integration.harness import Deployment
from tests.views.deployment import PANELS, PROMETHEUS
from tests.views.samples import HOSTILE, busy_status, update
from worker.demo.broker import free_port
from worker.views.metrics import serve


@pytest.fixture(scope="module", autouse=True)
def programs():
    if missing := [name for name in ("prometheus", "promtool") if not shutil.which(name)]:
        pytest.fail(f"Missing {' and '.join(missing)}: apt install prometheus", pytrace=False)


@pytest.mark.parametrize("command", ["check config prometheus.yml", "test rules rules.test.yml"])
def test_promtool_accepts(command):
    result = subprocess.run(["promtool", *command.split()], cwd=PROMETHEUS, capture_output=True)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()


def test_promtool_finds_no_fault_in_the_metrics_of_a_hostile_name():
    status = busy_status()
    status.pooled_updates.append(update(auc=0.6, model=HOSTILE))
    with serve("127.0.0.1:0", lambda: status) as port:
        code, text = get(port, "/metrics")
    assert code == 200
    assert b"[red]" in text
    lint = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    assert (lint.returncode, lint.stderr) == (0, b"")


def get(port, path):
    """The status and the body, or (None, b"") while nothing listens."""
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read()
    except ConnectionError:
        return None, b""
    finally:
        connection.close()


@contextmanager
def prometheus(directory, target):
    """Debian's Prometheus, scraping one worker. Yields a function from a query to its values."""
    port, config = free_port(), directory / "prometheus.yml"
    scrape = {"job_name": "auc-worker", "static_configs": [{"targets": [target]}]}
    config.write_text(
        yaml.dump(
            {
                "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
                "rule_files": [str(PROMETHEUS / "rules.yml")],
                "scrape_configs": [scrape],
            }
        )
    )

    def query(expression):
        status, body = get(port, "/api/v1/query?" + urlencode({"query": expression}))
        assert status == 200, (expression, body)
        return [float(series["value"][1]) for series in json.loads(body)["data"]["result"]]

    flags = [f"--config.file={config}", f"--web.listen-address=127.0.0.1:{port}"]
    server = subprocess.Popen(["prometheus", *flags, f"--storage.tsdb.path={directory / 'tsdb'}"])
    try:
        wait_for(lambda: get(port, "/-/ready")[0] == 200, "Prometheus")
        yield query
    finally:
        server.kill()
        server.wait()


def test_prometheus_scrapes_a_real_worker(broker, tmp_path):
    port = free_port()
    with (
        prometheus(tmp_path, f"127.0.0.1:{port}") as query,
        Deployment(broker.bootstrap_servers, tmp_path) as deployment,
    ):
        deployment.create_inputs(partitions=2)
        for partition in 0, 1:
            deployment.send(*deployment.clean(1000, partition), partition)
        worker = deployment.start(
            metrics={"listen": port},
            alerts={"below": 0.999},
            window={"size": 1000},
            predictions={"threshold": 0.5},
            output={"average_precision": True},
            forecast={"size": 200},
        )
        for condition in [
            "sum(auc_worker_label_delay_seconds_count) == 2000",
            "sum(auc_worker_joined_pairs_total) == 2000",
            'sum(auc_worker_window_pairs{scope="pooled"}) == 2000',
            'ALERTS{alertname="AucModelAlert", alert="below", alertstate="firing"}',
            "auc_worker_forecast_auc",
            "auc_worker_forecast_error",
            "rate(auc_worker_commits_total[1m])",
            "rate(auc_worker_joined_pairs_total[1m])",  # a partition's series begin later
        ]:
            deployment.wait_until(lambda condition=condition: query(condition), condition)
        assert get(port, "/healthz") == get(port, "/readyz") == (200, b"ok\n")

        measured = [it for it in deployment.updates() if it["scope"] != "forecast"]
        for partition, last in {it["partition"]: it for it in measured}.items():
            label = "" if partition is None else partition
            assert query(f'auc_worker_auc{{partition="{label}"}}') == [last["auc"]]

        variables = {"$job": "auc-worker", "$model": "default", "$__rate_interval": "1m"}
        empty = {
            title
            for title, expression in PANELS
            if not query(re.sub(r"\$\w+", lambda found: variables[found[0]], expression))
        }
        assert empty == {"AUC by segment", "Restores"}
        worker.stop()
