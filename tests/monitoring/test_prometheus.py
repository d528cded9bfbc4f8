"""The metrics, rules and dashboard, as Prometheus itself reads them.

`make test-prometheus` runs this. It needs `prometheus`, `prometheus-alertmanager` and `curl`.
"""

import json
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest
import yaml

from tests.endpoint import Endpoint
from tests.integration.cluster import wait_for
from tests.integration.harness import ROOT, Deployment
from tests.views.deployment import DASHBOARD, PANELS, PROMETHEUS
from tests.views.samples import (
    HOSTILE,
    alerts_with_evidence,
    busy_status,
    comparison,
    status,
    status_with_classes,
    update,
)
from worker.core.windows.update import iso_time
from worker.demo.broker import free_port
from worker.views.metrics import serve

OPTIONAL = [it for it in PANELS if it[0].endswith(("predictions.classes", "output.metrics"))]


@pytest.fixture(scope="module", autouse=True)
def programs():
    names = "prometheus", "promtool", "prometheus-alertmanager", "curl"
    if missing := [name for name in names if not shutil.which(name)]:
        remedy = "apt install prometheus prometheus-alertmanager curl"
        pytest.fail(f"Missing {' and '.join(missing)}: {remedy}", pytrace=False)


@pytest.mark.parametrize("command", ["check config prometheus.yml", "test rules rules.test.yml"])
def test_promtool_accepts(command):
    result = subprocess.run(["promtool", *command.split()], cwd=PROMETHEUS, capture_output=True)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()


def test_promtool_finds_no_fault_in_the_metrics_of_a_hostile_name():
    busy = busy_status()
    busy.pooled_updates.append(update(auc=0.6, model=HOSTILE))
    with serve("127.0.0.1:0", lambda: busy) as port:
        code, text = get(port, "/metrics")
    assert code == 200
    assert b"[red]" in text
    lint = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    takes_h_for_hours = b"auc_worker_h_measure metric names should not contain abbreviated units\n"
    assert lint.stderr == takes_h_for_hours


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


class Api:
    def __init__(self, port):
        self._port, self.address = port, f"127.0.0.1:{port}"

    def ask(self, path, **parameters):
        code, body = get(self._port, f"/api/v1/{path}?{urlencode(parameters)}")
        assert code == 200, (parameters, body)
        return json.loads(body)["data"]

    def series(self, expression, model="default"):
        """With a dashboard's variables filled in."""
        variables = {
            "$job": "auc-worker",
            "$model": model,
            "$comparison": ".*",
            "$__rate_interval": "1m",
        }
        expression = re.sub(r"\$\w+", lambda found: variables[found[0]], expression)
        return self.ask("query", query=expression)["result"]

    def values(self, expression):
        return [float(series["value"][1]) for series in self.series(expression)]

    def pages(self):
        """The summaries of the alerts that fire."""
        firing = [it for it in self.ask("alerts")["alerts"] if it["state"] == "firing"]
        return {alert["annotations"]["summary"] for alert in firing}


@contextmanager
def prometheus(directory, target, managers=()):
    """A Prometheus that scrapes one worker. Yields its `Api`."""
    port, config = free_port(), directory / "prometheus.yml"
    scrape = {"job_name": "auc-worker", "static_configs": [{"targets": [target]}]}
    config.write_text(
        yaml.dump(
            {
                "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
                "rule_files": [str(PROMETHEUS / "rules.yml")],
                "scrape_configs": [scrape],
                "alerting": {"alertmanagers": [{"static_configs": [{"targets": list(managers)}]}]},
            }
        )
    )

    flags = [f"--config.file={config}", f"--web.listen-address=127.0.0.1:{port}"]
    server = subprocess.Popen(["prometheus", *flags, f"--storage.tsdb.path={directory / 'tsdb'}"])
    try:
        wait_for(lambda: get(port, "/-/ready")[0] == 200, "Prometheus")
        yield Api(port)
    finally:
        server.kill()
        server.wait()


def test_each_kind_of_alert_has_its_figures_on_the_page_and_its_name_on_the_dashboard(tmp_path):
    alerts = alerts_with_evidence()
    alerts.append(alerts[0] | {"model": HOSTILE + "{{ 1 }}%s", "segment": {}, "auc": 0.5})
    with (
        serve("127.0.0.1:0", lambda: status(open_alerts=alerts)) as port,
        prometheus(tmp_path, f"127.0.0.1:{port}") as api,
    ):
        pages = set()
        del alerts[1]["causes"]
        for lead in alerts:  # each leads its incident in turn
            for alert in alerts:
                alert["sequence"], alert["incident"] = (
                    2 - (alert is lead),
                    len(alert["model"] or ""),
                )
            lead["causes"] = [{"segment": {"os": "y"}, "kind": "mix", "auc_change": -0.1}]
            start = f"Alert {lead['alert']} is open for {lead['model'] or 'all models'}"
            own = lambda start=start: {it for it in api.pages() if it.startswith(start)}  # noqa: E731
            pages |= {it.partition(". About")[0] for it in wait_for(own, start)}
            assert len(api.pages()) == 3
            del lead["causes"]
        assert {page.removeprefix("Alert ") for page in pages} == {
            "below is open for fraud where os is x: the AUC was 0.710, and the limit is 0.800",
            f"below is open for {alerts[-1]['model']}: the AUC was 0.500, and the limit is 0.800",
            "drop is open for fraud: the AUC was 0.838, and the limit is 0.849 "
            "(its reference level is 0.899)",
            "sudden_drop is open for fraud: the AUC of the latest pairs was 0.000, "
            "and the limit is 0.850 (its reference level is 0.900)",
            "forecast_drop is open for fraud: the forecast AUC was 0.750, and the limit is 0.860 "
            "(its reference level is 0.910)",
            "score_shift is open for fraud: the scores were at a distance of 0.30 from the earlier "
            "ones, and the limit is 0.10",
            "range is open for fraud: its calibration was 2.125, and the limit is 1.25",
            "worse is open for fraud where comparison is rollout: its AUC less the champion's was "
            "-0.0300, and the limit is -0.01",
            "labels_stopped is open for all models: no label came for 1h 5m 0s, "
            "and the limit is 1h 0m 0s",
            "match_rate is open for all models: 12% of the labels found their other half, "
            "and the limit is 20% (50% is usual)",
            "dead_letters is open for all models: 75% of the predictions were dead letters, "
            "and the limit is 50%",
        }

        always = {"labels_stopped", "match_rate", "dead_letters"}
        of_fraud = {"below fraud os x", "drop fraud", "sudden_drop fraud", "forecast_drop fraud"}
        of_fraud |= {
            "score_shift fraud",
            "worse fraud comparison rollout",
            "range fraud calibration",
        }
        (marks,) = DASHBOARD["annotations"]["list"]
        for expression in marks["expr"], dict(PANELS)["Alerts by name"]:
            for model, named in ("(ads|fraud)", always | of_fraud), ("ads", always), ("", always):
                assert {
                    " ".join(it["metric"]["alert"].split()) for it in api.series(expression, model)
                } == named


def test_classes_and_further_metrics_are_on_the_page_and_the_dashboard(tmp_path):
    shown = [status_with_classes()]
    with (
        serve("127.0.0.1:0", lambda: shown[-1]) as port,
        prometheus(tmp_path, f"127.0.0.1:{port}") as api,
    ):
        assert wait_for(api.pages, "the page") == {
            "Alert drop is open for router in class tax: the AUC was 0.838, and the limit is 0.849 "
            "(its reference level is 0.899). About 0.100 of the fall comes from class tax, "
            "by its ranking"
        }
        assert len(api.series(dict(PANELS)["Alerts by name"], "router")) == 5
        empty = [query for _, query in OPTIONAL if not api.series(query, "router")]
        shown.append(busy_status())
        wait_for(lambda: api.values("auc_worker_calibration"), "a scrape")
        assert [query for query in empty if not api.series(query, "fraud")] == []


@contextmanager
def alertmanager(directory, url):
    """With the route that docs/monitoring.md gives, and no waiting. Yields its address."""
    (recipe,) = re.findall(
        r"(?s)```yaml\n(route:.*?)```", (ROOT / "docs/monitoring.md").read_text()
    )
    settings, config = yaml.safe_load(recipe), directory / "alertmanager.yml"
    settings["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    settings["receivers"][0]["webhook_configs"][0]["url"] = url
    config.write_text(yaml.dump(settings))
    port = free_port()
    flags = [f"--config.file={config}", f"--web.listen-address=127.0.0.1:{port}"]
    flags += [f"--storage.path={directory / 'alertmanager'}", "--cluster.listen-address="]
    server = subprocess.Popen(["prometheus-alertmanager", *flags])
    try:
        wait_for(lambda: get(port, "/-/ready")[0] == 200, "Alertmanager")
        yield f"127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


def test_alertmanager_pages_once_for_an_incident_that_spreads(tmp_path):
    drop = next(it for it in alerts_with_evidence() if it["alert"] == "drop")
    alerts = [drop]
    with (
        Endpoint() as pager,
        alertmanager(tmp_path, pager.url) as manager,
        serve("127.0.0.1:0", lambda: status(open_alerts=alerts)) as port,
        prometheus(tmp_path, f"127.0.0.1:{port}", [manager]) as api,
    ):
        wait_for(lambda: pager.taken, "the page")
        for number in range(1, 34):
            alerts.append(drop | {"segment": {"country": f"c{number}"}, "sequence": 99 + number})
            if number % 11 == 0:
                seen = f"count(auc_worker_alert_firing offset 2s) == {number + 1}"
                wait_for(lambda seen=seen: api.values(seen), seen)
        ((page,),) = [body["alerts"] for body in pager.taken]
        assert page["annotations"]["summary"].startswith("Alert drop is open for fraud: the AUC")


def test_the_rollout_examples_promote_only_on_a_current_verdict_of_their_models(tmp_path):
    argo, rollout, flagger, canary = (
        document["spec"]
        for name in ("argo-rollouts", "flagger")
        for document in yaml.safe_load_all((ROOT / f"docs/examples/{name}.yaml").read_text())
    )
    arguments = rollout["strategy"]["canary"]["steps"][1]["analysis"]["args"]
    queries = [
        re.sub(r"\{\{ ?\w+\.(\w+) ?\}\}", lambda found, values=values: values[found[1]], query)
        for query, values in [
            (
                argo["metrics"][0]["provider"]["prometheus"]["query"],
                {it["name"]: it["value"] for it in arguments},
            ),
            (flagger["query"], canary["analysis"]["metrics"][0]["templateVariables"]),
        ]
    ]
    (hook,), updates = canary["analysis"]["webhooks"], []
    now, old = (iso_time(round(time.time() - age_s) * 1000) for age_s in (0, 7200))
    with (
        serve("127.0.0.1:0", lambda: status(pooled_updates=updates)) as port,
        prometheus(tmp_path, f"127.0.0.1:{port}") as api,
    ):
        command = hook["metadata"]["cmd"].replace("prometheus.monitoring:9090", api.address)
        for events, (fields, expected) in enumerate(
            [
                ({}, 2),
                ({"verdict": "no_worse"}, 1),
                ({"verdict": "undecided"}, 0),
                ({"verdict": "worse"}, -1),
                ({"last_event": old}, 0),
                ({"challenger": "fraud:5"}, 0),
            ]
        ):
            own = {"champion": "fraud:3", "last_event": now, "events": events}
            updates[:] = [comparison(**own | fields)]
            wait_for(lambda n=events: api.values("auc_worker_comparison_events") == [n], "a scrape")
            assert [api.values(query) for query in queries] == [[expected]] * 2
            assert (subprocess.run(["bash", "-c", command]).returncode == 0) == (expected > 0)
        assert all(api.values(query) for _, query in PANELS if "$comparison" in query)


def test_prometheus_scrapes_a_real_worker(broker, tmp_path):
    port = free_port()
    with (
        prometheus(tmp_path, f"127.0.0.1:{port}") as api,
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
            'ALERTS{alertname="AucModelAlert", model="default", alertstate="firing"}',
            "auc_worker_forecast_auc",
            "auc_worker_forecast_error",
            "rate(auc_worker_commits_total[1m])",
            "rate(auc_worker_joined_pairs_total[1m])",  # a partition's series begin later
        ]:
            deployment.wait_until(lambda condition=condition: api.values(condition), condition)
        assert get(port, "/healthz") == get(port, "/readyz") == (200, b"ok\n")

        measured = [it for it in deployment.updates() if it["scope"] != "forecast"]
        for partition, last in {it["partition"]: it for it in measured}.items():
            label = "" if partition is None else partition
            assert api.values(f'auc_worker_auc{{partition="{label}"}}') == [last["auc"]]

        (fired,) = [json.loads(message.value()) for message in deployment.read("alerts")]
        page = f"Alert below is open for default: the AUC was {fired['auc']:.3f}, and the limit is"
        assert api.pages() == {f"{page} 0.999"}

        empty = {title for title, expression in PANELS if not api.values(expression)}
        compared = {title for title, expression in PANELS if "$comparison" in expression}
        assert empty == {"AUC by segment", "Restores"} | compared | {title for title, _ in OPTIONAL}
        worker.stop()
