"""The config of docs/rollouts.md on a file, as a user would try it first."""

import re
import tomllib
from pathlib import Path

import numpy as np

from benchmarks.alerts.rollouts import Rollout
from tests.pool.schemas import UPDATE
from tests.traffic import START

GUIDE = (Path(__file__).parents[2] / "docs/rollouts.md").read_text()
TABLES = tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", GUIDE)[1])
TABLES["predictions"]["time"] = "at"


def rows(version):
    labels, scores, _ = Rollout(0.03).draw(np.random.default_rng(0), 0, 3000, None)
    return [
        {"event_id": n, "at": START + 60_000 * n, "label": int(label), "score": score}
        | {"model_name": "fraud", "model_version": own}
        for n, label in enumerate(labels)
        for own, score in zip((3, version), scores[:, n].tolist(), strict=True)
    ]


def test_it_prints_the_verdict_and_charts_it(replay):
    result = replay(rows(4), None, "--report", "r.html", **TABLES)
    compared = [it for it in result.updates if it["scope"] == "comparison"]
    for update in compared:
        UPDATE.validate(update)
    assert [it["sequence"] for it in compared] == list(range(1, len(compared) + 1))
    assert (compared[-1]["events"], compared[-1]["verdict"]) == (3000, "better")
    assert result.logged("compared")[0]["verdict"] == "better"
    page = Path("r.html").read_text()
    assert "Comparison <bdi>rollout</bdi>: <span>better</span>" in page
    assert "Difference of AUCs" in page
    assert page.count(">2d2h</span>") == 2


def test_a_misspelt_model_is_named(replay):
    (note,) = replay(rows(5), **TABLES).logged("Comparison 'rollout'")
    assert note["event"].endswith("The models that have any: 'fraud:3', 'fraud:5'.")
