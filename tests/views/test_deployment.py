"""The files in docker/ and the manual, held to the metrics that a worker really exports."""

import json
import re
import subprocess
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from tests.integration.cluster import wait_for
from tests.integration.harness import Deployment
from worker.config import load_settings
from worker.demo.broker import free_port
from worker.views.catalogue import PREFIX, Metric

ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "docker/prometheus"
DASHBOARD = json.loads(
    (ROOT / "docker/grafana/provisioning/dashboards/auc-worker.json").read_text()
)
RULES = [
    rule
    for group in yaml.safe_load((PROMETHEUS / "rules.yml").read_text())["groups"]
    for rule in group["rules"]
]
PANELS = [(p["title"], target["expr"]) for p in DASHBOARD["panels"] for target in p["targets"]]


def series_labels():
    """Each series name that Prometheus can hold, with its labels."""
    known = {}
    for metric in Metric:
        labels = {*metric.labels, "job", "instance"}
        if metric.kind == "histogram":
            known[metric.exported_name + "_bucket"] = labels | {"le"}
            known |= {metric.exported_name + part: labels for part in ("_sum", "_count")}
        else:
            known[metric.exported_name] = labels
    return known


def unknown_names(query):
    """The metrics in a query that do not exist, and the labels that its metrics do not have."""
    known = series_labels()
    metrics = set(re.findall(rf"{PREFIX}\w+", query))
    assert metrics, query
    labels = set(re.findall(r'(\w+)(?:=|!=|=~)"', query))
    labels |= set(re.findall(r"(?:\{\{|\$labels\.)(\w+)", query))
    for grouping in re.findall(r"by \((.*?)\)", query):
        labels |= set(grouping.split(", "))
    if missing := metrics - known.keys():
        return missing
    return labels - set.intersection(*(known[metric] for metric in metrics))


def test_queries_use_only_the_catalogue():
    targets = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]
    queries = [
        *(f"{rule['expr']} {rule['annotations']}" for rule in RULES),
        *(f"{target['expr']} {target['legendFormat']}" for target in targets),
        *(v["query"] for v in DASHBOARD["templating"]["list"] if v["type"] == "query"),
        *(f"{a['expr']} {a['titleFormat']}" for a in DASHBOARD["annotations"]["list"]),
    ]
    assert {query: names for query in queries if (names := unknown_names(query))} == {}


def test_a_misspelt_metric_or_label_would_be_noticed():
    assert unknown_names("rate(auc_worker_commits[1m])") == {"auc_worker_commits"}
    assert unknown_names('sum by (side) (auc_worker_auc{modle="a"})') == {"side", "modle"}


@pytest.mark.parametrize("command", ["check config prometheus.yml", "test rules rules.test.yml"])
def test_promtool_accepts(command):
    result = subprocess.run(["promtool", *command.split()], cwd=PROMETHEUS, capture_output=True)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()


def test_every_rule_has_a_unit_test():
    tested = re.findall(r'alertname(?:: |=")(\w+)', (PROMETHEUS / "rules.test.yml").read_text())
    assert set(tested) == {rule["alert"] for rule in RULES}


def test_the_manual_lists_every_metric_and_rule():
    rows = re.findall(r"^\| `(\w+)` \|(.*?)\|", (ROOT / "docs/monitoring.md").read_text(), re.M)
    listed = dict(rows)
    for metric in Metric:
        assert listed[metric.exported_name.removeprefix(PREFIX)].strip() == metric.kind
    assert listed.keys() > {rule["alert"] for rule in RULES}


def test_the_kubernetes_config_loads_and_serves_the_probed_port(tmp_path):
    documents = yaml.safe_load_all((ROOT / "docker/kubernetes.yaml").read_text())
    kinds = {document["kind"]: document for document in documents}
    config = tmp_path / "worker.toml"
    config.write_text(kinds["ConfigMap"]["data"]["worker.toml"])
    (container,) = kinds["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    (port,) = container["ports"]
    assert load_settings(config).metrics.listen == f"0.0.0.0:{port['containerPort']}"
    assert container["livenessProbe"]["httpGet"] == {"path": "/healthz", "port": port["name"]}
    assert container["readinessProbe"]["httpGet"] == {"path": "/readyz", "port": port["name"]}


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
            metrics={"listen": port}, alerts={"below": 0.999}, window={"size": 1000}
        )
        for condition in [
            "sum(auc_worker_label_delay_seconds_count) == 2000",
            "sum(auc_worker_joined_pairs_total) == 2000",
            'sum(auc_worker_window_pairs{scope="pooled"}) == 2000',
            'ALERTS{alertname="AucModelAlert", alert="below", alertstate="firing"}',
            "rate(auc_worker_commits_total[1m])",
        ]:
            deployment.wait_until(lambda condition=condition: query(condition), condition)
        assert get(port, "/healthz") == get(port, "/readyz") == (200, b"ok\n")

        for partition, update in {u["partition"]: u for u in deployment.updates()}.items():
            label = "" if partition is None else partition
            assert query(f'auc_worker_auc{{partition="{label}"}}') == [update["auc"]]

        variables = {"$job": "auc-worker", "$model": "default", "$__rate_interval": "1m"}
        empty = {
            title
            for title, expression in PANELS
            if not query(re.sub(r"\$\w+", lambda found: variables[found[0]], expression))
        }
        assert empty == {"AUC by segment", "Restores"}
        worker.stop()
