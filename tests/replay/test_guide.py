"""The guide's fraud example, as it stands."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.oracle import DAY
from tests.traffic import START

GUIDE = (Path(__file__).parents[2] / "docs/guide.md").read_text()
CONFIG = "\n".join(re.findall(r"(?s)```toml\n(.*?)```", GUIDE))
EVENTS, DAYS, BROKE = 40_000, 100, 0.4


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """On day 40 one country's scores move up. The highest are blocked, and get no label."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("guide")
    times = START + np.arange(EVENTS) * (DAYS * DAY // EVENTS)
    logits = rng.normal(-2.5, 1.8, EVENTS)
    is_fraud = rng.logistic(size=EVENTS) < logits
    countries = rng.choice(["DE", "FR", "US"], EVENTS, p=[0.2, 0.3, 0.5])
    logits += 3 * (countries == "DE") * (np.arange(EVENTS) > BROKE * EVENTS)
    scores, labels = [], []
    for n, score in enumerate((1 / (1 + np.exp(-logits))).tolist()):
        shared, is_blocked = {"request_id": f"r{n}", "at": int(times[n])}, score > 0.8
        fields = {"probabilities": [1 - score, score], "country": countries[n]}
        fields |= {"customer_id": f"c{n % 9973}", "decision": "block" if is_blocked else "allow"}
        scores.append(shared | fields)
        labels += [shared | {"at": shared["at"] + 5 * DAY}] * bool(is_fraud[n] and not is_blocked)
    for name, rows in ("scores", scores), ("labels", labels):
        (folder / f"{name}.jsonl").write_text("\n".join(map(json.dumps, rows)))
    return folder


def replay(folder, config):
    config = config.replace("[predictions]", "[predictions]\ntime = 'at'\nthreshold = 0.8")
    (folder / "w.toml").write_text(config.replace("[labels]", "[labels]\ntime = 'at'"))
    arguments = ["replay", "scores.jsonl", "--labels", "labels.jsonl", "--config", "w.toml"]
    command = [sys.executable, "-m", "worker", *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return [list(map(json.loads, it.splitlines())) for it in (result.stdout, result.stderr)]


def test_one_page_names_the_country_before_its_labels_come(files):
    updates, log = replay(files, CONFIG)
    (page,) = [it for it in log if it.get("incident_state") == "opened"]
    assert (page["alert"], page["segment"]) == ("score_shift", {"country": "DE"})
    assert "2025-02-10" <= page["time"] < "2025-02-15"
    assert page["acted_on"] > 5 * page["acted_on_before"]
    assert not [it for it in log if it.get("finding") == "missing_positives"]
    last = [it for it in updates if it["scope"] == "pooled" and not it["segment"]][-1]
    assert last["auc"] > 0.7
    assert last["precision"] is last["recall"] is last["false_positive_rate"] is None
    assert last["coverage"]["censored"] == (files / "scores.jsonl").read_text().count("block")


def test_without_censored_a_finding_asks_for_it(files):
    _, log = replay(files, re.sub("(?m)^censored.*", "", CONFIG))
    (finding,) = [it for it in log if it.get("finding") == "missing_positives"]
    assert "No positive has a score above 0.8," in finding["event"]
    assert re.search("(?m)^censored = {.*}", CONFIG)[0] in finding["remedy"]
