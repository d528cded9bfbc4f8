"""Batches on a real broker: each item counts once, through kills, and a bad one goes alone."""

import json

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests import traffic
from tests.integration.test_dead_letters import resend

SIZES = [*[40] * 30, 30_000, *[40] * 30]  # the largest fills several records of the shuffle topic
BAD_ROW = 3


@pytest.mark.parametrize("repartition", [False, True], ids=["direct", "repartition"])
def test_every_item_counts_once_through_kills(deployment, repartition):
    deployment.create_inputs(partitions=2)
    rng, pairs, sent = np.random.default_rng(0), [], []
    for number, size in enumerate(SIZES):
        labels = rng.integers(0, 2, size).tolist()
        scores = rng.normal(labels).round(3).tolist()
        pairs += [it for row, it in enumerate(zip(labels, scores, strict=True)) if row != BAD_ROW]
        scores[BAD_ROW] = "?"
        partition = number % 2
        id, time = next(deployment.ids(partition)), traffic.START + 100 * number
        for role, value in ("predictions", {"p": scores}), ("labels", {"y": labels}):
            place = {"topic": deployment.topic(role), "partition": partition, "timestamp": time}
            sent.append({**place, "key": id, "value": json.dumps({"event_id": id, **value})})
    config = {
        "predictions": {"score": "p[*]"},
        "labels": {"label": "y[*]"},
        "join": {"repartition": repartition},
        "window": {"size": 100_000},
        "output": {"every": 1000},
    }
    for step, part in ("after_offsets", sent[:41]), ("after_commit", sent[41:81]):
        deployment.cluster.produce(part)
        orders = {"small_batches": True, "kill_at": step, "only_with": deployment.topic("updates")}
        deployment.start(orders=orders, **config).wait_until_killed()
    deployment.cluster.produce(sent[81:])
    deployment.run_to_end(state="elsewhere", **config)

    last = [update for update in deployment.updates() if update["scope"] == "pooled"][-1]
    assert last["auc"] == pytest.approx(roc_auc_score(*zip(*pairs, strict=True)), abs=1e-12)
    counts = [last["join"][name] for name in ("joined", "duplicates", "dead_letters")]
    assert counts == [len(pairs), 0, len(SIZES)]
    letters = [dict(message.headers()) for message in deployment.read("dead-letters")]
    assert len({(it["partition"], it["offset"]) for it in letters}) == len(letters) == len(SIZES)
    assert {letter["row"] for letter in letters} == {b"%d" % BAD_ROW}


def test_a_worker_warns_of_the_rows_that_it_does_not_read(deployment):
    deployment.create_inputs()
    value = json.dumps({"event_id": "a", "p": [[0.9, 0.1], [0.2, 0.8]]})
    deployment.cluster.produce([{"topic": deployment.topic("predictions"), "value": value}])
    worker = deployment.run_to_end(predictions={"score": "p[0][1]"})
    assert '"finding": "unread_rows"' in worker.log


@pytest.mark.parametrize("repartition", [False, True], ids=["direct", "repartition"])
def test_batches_of_bad_items_cost_little_and_are_counted_and_sent_again(deployment, repartition):
    deployment.create_inputs()
    rows = [{"probability": 0.5}] * 200
    values = [json.dumps({"event_id": id, "rows": rows}).encode() for id in "abcde"]
    place = {"topic": deployment.topic("predictions"), "timestamp": traffic.START}
    deployment.cluster.produce([{**place, "value": value} for value in values])
    deployment.run_to_end(predictions={"score": "rows[*].p"}, join={"repartition": repartition})

    letters = deployment.read("dead-letters")
    assert sum(len(it.value() or b"") for it in letters) == 3 * sum(map(len, values))
    more = [int(dict(it.headers()).get("more_rows", 0)) for it in letters]
    assert len(letters) + sum(more) == 1000 > 5 * len(letters)
    alert = json.loads(deployment.read("alerts")[0].value())
    assert alert["dead_letters"] == alert["records"]
    assert alert["records"] % 200 == 0

    assert resend(deployment, traffic.START, traffic.START + 1) == "sent 5 of 5 records\n"
    assert sorted(it.value() for it in deployment.read("predictions")) == sorted(values * 2)
