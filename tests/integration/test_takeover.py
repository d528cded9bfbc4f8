"""State written under other settings, or by a newer release, is taken over or refused untouched."""

import json
from dataclasses import replace

import pytest

from tests import traffic
from tests.oracle import MINUTE, SECOND, exact_auc


def last_update(deployment):
    return [update for update in deployment.updates() if update["partition"] == 0][-1]


def auc_of(predictions, labels):
    return exact_auc([it.positive for it in labels], [it.score for it in predictions])


def committed_state(deployment):
    return [deployment.cluster.ends(deployment.topic(role)) for role in ("journal", "updates")]


def test_a_window_keeps_its_pairs_when_its_size_or_its_estimator_changes(deployment):
    deployment.create_inputs()
    predictions, labels = deployment.clean(180, delay=0)
    sent = 0
    # Settings, the pairs sent by then, and the first pair that the window then holds.
    for window, pairs, first in [
        ({"size": 100}, 150, 50),
        ({"size": 40, "epsilon": 0.2}, 160, 120),
        ({"size": 100}, 180, 120),
    ]:
        deployment.send(predictions[sent:pairs], labels[sent:pairs])
        deployment.run_to_end(window=window)
        sent, update = pairs, last_update(deployment)
        assert update["pairs_seen"] == pairs
        assert update["positives"] + update["negatives"] == pairs - first
        assert update["epsilon"] == window.get("epsilon")
        exact = auc_of(predictions[first:pairs], labels[first:pairs])
        assert update["auc"] == pytest.approx(exact, rel=window.get("epsilon", 1e-12) / 2)


@pytest.mark.parametrize("max_delay", [20 * SECOND, 10 * MINUTE])
def test_pending_predictions_wait_for_a_changed_max_delay(deployment, max_delay):
    deployment.create_inputs()
    predictions, labels = deployment.clean(50, delay=50 * SECOND)
    labels[25:] = [replace(label, time=label.time + 2 * MINUTE) for label in labels[25:]]
    deployment.send(predictions)
    deployment.run_to_end()
    # Nothing has expired yet, so the answer is that of having had the new value all along.
    deployment.rules = replace(deployment.rules, max_delay=max_delay)
    deployment.send(labels=labels)
    deployment.send(*deployment.clean(1, start=deployment.time + SECOND, delay=0))
    deployment.run_to_end()
    assert deployment.check()[0].counts["joined"] == (51 if max_delay > MINUTE else 1)


def test_settings_that_would_misread_the_state_are_refused_with_the_reason(deployment):
    deployment.create_inputs()
    deployment.cluster.create(deployment.topic("other-labels"), 1)
    first, second = deployment.messy_parts(300, 2)
    deployment.send(*first)
    deployment.run_to_end()
    deployment.send(*second)
    before = committed_state(deployment)
    for key, sections in {
        "join.settle": {"join": {"on_timeout": "negative"}},
        "labels.topic": {"labels": {"topic": deployment.topic("other-labels")}},
        "join.repartition": {"join": {"repartition": True}},
    }.items():
        assert key in deployment.start(**sections).refusal()
    assert committed_state(deployment) == before
    deployment.run_to_end()
    deployment.check()


def test_a_refused_config_passes_nothing_on_to_the_shuffle_topic(scattered):
    scattered.create_inputs((1, 1))
    first, second = traffic.cut(traffic.clean(100), 2)
    scattered.send_sources(first)
    scattered.run_to_end()
    scattered.cluster.create(other := scattered.topic("other-labels"), 1)
    strangers = scattered.messages("other-labels", 0, traffic.clean(200, seed=1)[1])
    scattered.cluster.produce(strangers)
    # The routers have no state to restore, so they are ready long before the join is.
    slow = {"journal_rate": 2}
    mistaken = scattered.start(state="elsewhere", orders=slow, labels={"topic": other})
    assert "labels.topic" in mistaken.refusal()
    scattered.send_sources(second)
    scattered.run_to_end()
    assert scattered.check()[0].counts["joined"] == 100


def test_state_of_a_newer_format_is_refused_untouched(deployment):
    def files():
        return {path: path.read_bytes() for path in state_dir.rglob("*") if path.is_file()}

    deployment.create_inputs()
    deployment.send_messy(events=100)
    state_dir = deployment.run_to_end().state_dir
    deployment.send_messy(events=100)

    (label,) = state_dir.rglob("owner.json")
    label.write_text(json.dumps(json.loads(label.read_text()) | {"format": 99}))
    before = files(), committed_state(deployment)
    assert "newer" in deployment.start().refusal()
    assert (files(), committed_state(deployment)) == before

    head = deployment.read("journal")[-1]
    newer = (99).to_bytes(2, "little") + head.value()[2:]
    deployment.cluster.produce([{"topic": head.topic(), "key": head.key(), "value": newer}])
    before = committed_state(deployment)
    assert "newer" in deployment.start(state="elsewhere").refusal()
    assert committed_state(deployment) == before
