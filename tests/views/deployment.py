"""The dashboard and the alerting rules in docker/."""

import json
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "docker/prometheus"
DASHBOARD = json.loads(
    (ROOT / "docker/grafana/provisioning/dashboards/auc-worker.json").read_text()
)
ALL_RULES = [
    rule
    for group in yaml.safe_load((PROMETHEUS / "rules.yml").read_text())["groups"]
    for rule in group["rules"]
]
RULES = [rule for rule in ALL_RULES if "alert" in rule]
PANELS = [(p["title"], target["expr"]) for p in DASHBOARD["panels"] for target in p["targets"]]
