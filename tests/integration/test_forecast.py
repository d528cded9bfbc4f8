"""Forecasts and sudden drops on a real broker: kills change no update and no alert."""

import json

import numpy as np
import pytest

from tests import traffic
from tests.integration.harness import Deployment
from tests.pool.schemas import ALERT, UPDATE

EVENTS, DELAY_MS = 6000, 15_000
CONFIG = {
    "window": {"size": 1000, "pooled_size": 1000},
    "output": {"every": 250, "interval": "1h", "average_precision": True},
    "predictions": {"threshold": 0},
    "forecast": {"size": 500},
    "alerts": {"forecast_drop": 0.05, "sudden_drop": 0.05},
}


def send(deployment):
    """A model whose scores collapse after two thirds of the events."""
    deployment.create_inputs(partitions=2)
    rng, messages = np.random.default_rng(0), []
    for number in range(EVENTS):
        label, id = int(rng.random() < 0.4), next(deployment.ids(number % 2))
        score = rng.normal(2 * label - 1) if number < EVENTS * 2 / 3 else 0
        halves = ("predictions", {"score": score}, 0), ("labels", {"label": label}, DELAY_MS + 5)
        for role, value, delay_ms in halves:
            time = traffic.START + 10 * number + delay_ms
            place = {"topic": deployment.topic(role), "partition": number % 2, "timestamp": time}
            messages.append({**place, "key": id, "value": json.dumps({"event_id": id, **value})})
    deployment.cluster.produce(messages)


def results(deployment):
    alerts = [json.loads(message.value()) for message in deployment.read("alerts")]
    for alert in alerts:
        ALERT.validate(alert)
    for update in deployment.updates():
        UPDATE.validate(update)
    forecasts = [it for it in deployment.updates() if it["scope"] == "forecast"]
    assert [it.pop("sequence") for it in forecasts] == list(range(1, len(forecasts) + 1))
    assert {it.pop("group_id") for it in forecasts + alerts} == {deployment.group}
    return [it for it in forecasts if it["predictions_seen"] % 250 == 0], alerts  # not by the clock


@pytest.mark.slow
def test_the_forecast_alerts_first_and_kills_change_nothing(deployment, broker, tmp_path_factory):
    with Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("calm")) as calm:
        send(calm)
        calm.run_to_end(**CONFIG)
        forecasts, alerts = results(calm)
    assert [it["predictions_seen"] for it in forecasts] == list(range(250, EVENTS + 1, 250))
    assert [it["alert"] for it in alerts] == ["forecast_drop", "sudden_drop"]
    assert (forecasts[-1]["auc"], forecasts[-1]["recent_error"] > 0) == (0.5, True)

    send(deployment)
    for step, role in ("after_commit", "updates"), ("after_offsets", "alerts"):
        orders = {"small_batches": True, "kill_at": step, "only_with": deployment.topic(role)}
        deployment.start(orders=orders, **CONFIG).wait_until_killed()
    deployment.run_to_end(state="elsewhere", **CONFIG)
    assert results(deployment) == (forecasts, alerts)


def test_past_the_cap_on_forecasts_it_names_a_model_that_has_none(deployment):
    deployment.create_inputs(partitions=1)
    place = {"topic": deployment.topic("predictions"), "partition": 0, "timestamp": traffic.START}
    values = [{"event_id": model, "score": 0.5, "model": model} for model in "abc"]
    deployment.cluster.produce(
        [{**place, "key": it["event_id"], "value": json.dumps(it)} for it in values]
    )
    worker = deployment.run_to_end(
        predictions={"model": "model"}, window={"max_windows": 2}, forecast={"size": 10}
    )
    (warning,) = worker.events("models left without a forecast")
    assert (warning["predictions"], warning["latest_model"]) == (1, "c")
    assert "window.max_windows" in warning["remedy"]
    assert {it["model"] for it in deployment.updates() if it["scope"] == "forecast"} == {"a", "b"}
