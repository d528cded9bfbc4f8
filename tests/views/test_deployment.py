"""The files in docker/ and the manual, held to the metrics that a worker really exports."""

import re

import yaml

from tests.views.deployment import ALL_RULES, DASHBOARD, PROMETHEUS, ROOT, RULES
from worker.config import load_settings
from worker.views.catalogue import PREFIX, Series


def series_labels():
    """Each series name that Prometheus can hold, with its labels."""
    known = {rule["record"]: {"job"} for rule in ALL_RULES if "record" in rule}
    for metric in Series:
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
    query = re.sub(r"ALERTS\{.*?\}", "", query)  # Prometheus's own
    metrics = set(re.findall(rf"[\w:]*{PREFIX}[\w:]+", query))
    assert metrics, query
    labels = set(re.findall(r"(?:\{\{|\$labels\.)(\w+)", query))
    for grouping in re.findall(r"by \((.*?)\)", query):
        labels |= set(grouping.split(", "))
    if missing := metrics - known.keys():
        return missing
    grouped = {it for it in metrics if "incident" not in it} or metrics  # those are only looked up
    unknown = labels - set.intersection(*(known[metric] for metric in grouped))
    for metric, matchers in re.findall(r"([\w:]+)\{(\w+[=!].*?)\}", query):
        unknown |= set(re.findall(r"(\w+)[=!]", matchers)) - known[metric]
    return unknown


def test_queries_use_only_the_catalogue():
    targets = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]
    queries = [
        *(f"{rule['expr']} {rule.get('annotations')}" for rule in ALL_RULES),
        *(f"{target['expr']} {target['legendFormat']}" for target in targets),
        *(v["query"] for v in DASHBOARD["templating"]["list"] if v["type"] == "query"),
        *(f"{a['expr']} {a['titleFormat']}" for a in DASHBOARD["annotations"]["list"]),
    ]
    assert {query: names for query in queries if (names := unknown_names(query))} == {}


def test_a_misspelt_metric_or_label_would_be_noticed():
    assert unknown_names("rate(auc_worker_commits[1m])") == {"auc_worker_commits"}
    assert unknown_names('sum by (side) (auc_worker_auc{modle="a"})') == {"side", "modle"}


def test_every_rule_has_a_unit_test():
    tested = re.findall(r'alertname(?:: |=")(\w+)', (PROMETHEUS / "rules.test.yml").read_text())
    assert set(tested) == {rule["alert"] for rule in RULES}


def test_the_manual_lists_every_metric_and_rule():
    rows = re.findall(r"^\| `(\w+)` \|(.*?)\|", (ROOT / "docs/monitoring.md").read_text(), re.M)
    listed = dict(rows)
    for metric in Series:
        assert listed[metric.exported_name.removeprefix(PREFIX)].strip() == metric.kind
    assert listed.keys() > {rule["alert"] for rule in RULES}


def test_the_kubernetes_config_is_part_of_the_pod_and_serves_the_probed_port(tmp_path):
    """Only a change to the pod's template restarts the workers."""
    documents = yaml.safe_load_all((ROOT / "docker/kubernetes.yaml").read_text())
    (pod,) = (it["spec"]["template"] for it in documents if it["kind"] == "StatefulSet")
    (container,) = pod["spec"]["containers"]
    folder, _, name = container["args"][-1].rpartition("/")
    (mount,) = (it for it in container["volumeMounts"] if it["mountPath"] == folder)
    (volume,) = (it for it in pod["spec"]["volumes"] if it["name"] == mount["name"])
    source = {"fieldPath": f"metadata.annotations['{name}']"}
    assert volume["downwardAPI"]["items"] == [{"path": name, "fieldRef": source}]
    config = tmp_path / "worker.toml"
    config.write_text(pod["metadata"]["annotations"][name])
    (port,) = container["ports"]
    assert load_settings(config).metrics.listen == f"0.0.0.0:{port['containerPort']}"
    assert container["livenessProbe"]["httpGet"] == {"path": "/healthz", "port": port["name"]}
    assert container["readinessProbe"]["httpGet"] == {"path": "/readyz", "port": port["name"]}
