"""Classes and further metrics on a real broker: in batches, repartitioned, through a kill."""

import json

import numpy as np
import pytest

from benchmarks.alerts.classes import names, tickets
from tests.oracle import HOUR, Rules
from tests.outside import of_classes

BATCH, PAIRS = 10, 6000


@pytest.mark.parametrize("repartition", [False, True])
def test_a_killed_group_ends_with_scikit_learns_figures_and_one_page(deployment, repartition):
    deployment.rules = Rules(max_delay=HOUR, size=PAIRS, every=500)
    deployment.config["predictions"] |= {"classes": names(6), "score": "score[*]"}
    deployment.config["labels"]["label"] = "label[*]"
    deployment.config["join"]["repartition"] = repartition
    deployment.config["output"]["metrics"] = ["log_loss", "brier", "normalized_entropy", "ovo_auc"]
    deployment.config["alerts"]["below"] = 0.7
    deployment.create_inputs(2)
    events = tickets(np.random.default_rng(0), PAIRS, 6, blind=[4])

    def send(side, field, values, delay_ms):
        deployment.cluster.produce(
            {
                "topic": deployment.topic(side),
                "key": f"batch-{start}",
                "value": json.dumps(
                    {"event_id": f"batch-{start}", field: values[start : start + BATCH]}
                ),
                "timestamp": int(events.times[start]) + delay_ms,
            }
            for start in range(0, len(values), BATCH)
        )

    labels = np.array(names(6))[events.labels].tolist()
    send("predictions", "score", events.scores.tolist(), 0)
    send("labels", "label", [*labels[:-1], "refund"], 60_000)
    worker = deployment.start(orders={"input_rate": 300})
    deployment.wait_until(deployment.updates, "an update")
    worker.kill()
    deployment.run_to_end(state="another")

    last = [it for it in deployment.updates() if it["scope"] == "pooled"][-1]
    expected, each = of_classes(events.labels[:-1], events.scores[:-1], np.ones(PAIRS - 1))
    assert {name: last[name] for name in expected} == pytest.approx(expected, rel=1e-12)
    assert [it["auc"] for it in last["classes"].values()] == pytest.approx(each, rel=1e-12)
    (alert,) = deployment.read("alerts")
    assert json.loads(alert.key())["class"] == json.loads(alert.value())["class"] == "c4"
    (letter,) = deployment.read("dead-letters")
    assert b"'refund', which is not in predictions.classes" in dict(letter.headers())["reason"]
