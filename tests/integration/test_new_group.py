"""Where a new group begins: `kafka.start`, and inputs that retention has left unequal."""

import json
import random
import time
from dataclasses import replace

import pytest

from tests import traffic
from tests.integration.harness import PROTOCOLS
from tests.oracle import SECOND, Label, Prediction, exact_auc
from worker.core.windows.update import iso_time

START = traffic.START
LEAVING_OUT = "leaving out records whose other halves were deleted, or are before kafka.start"


def clicks(deployment, partition, events=300):
    """A prediction each second. A positive is clicked 2 s later."""
    rng, ids = random.Random(partition), deployment.ids(partition)
    predictions, labels = [], []
    for n in range(events):
        positive = rng.random() < 0.4
        predictions.append(
            Prediction(next(ids), START + n * SECOND, traffic.score_of(rng, positive))
        )
        if positive:
            labels.append(Label(predictions[-1].id, START + (n + 2) * SECOND, True))
    return predictions, labels


def count_negatives(deployment):
    deployment.rules = replace(
        deployment.rules, on_timeout="negative", max_delay=10 * SECOND, size=10_000
    )


def send(deployment, side, partition, records):
    deployment.cluster.produce(deployment.messages(side, partition, records))


def settle(deployment, partition, ids=None):
    """A late label, which expires every prediction so far."""
    ids = ids or [next(deployment.ids(partition))]
    send(deployment, "labels", partition, [Label(id, START + 10_000 * SECOND, True) for id in ids])


def last_updates(deployment):
    return {update["partition"]: update for update in deployment.updates()}


def assert_covers(update, predictions, labels):
    clicked = {label.id for label in labels}
    truth = [prediction.id in clicked for prediction in predictions]
    assert (update["positives"], update["negatives"]) == (sum(truth), len(truth) - sum(truth))
    auc = exact_auc(truth, [prediction.score for prediction in predictions], [1] * len(truth))
    assert update["bounds"][0] - 1e-12 <= auc <= update["bounds"][1] + 1e-12
    assert update["scored_from"] == iso_time(min(prediction.time for prediction in predictions))


def test_each_partition_leaves_out_its_own_deleted_stretch_across_a_restart(deployment):
    count_negatives(deployment)
    deployment.create_inputs(partitions=4)
    cluster, sent = deployment.cluster, [clicks(deployment, n) for n in range(4)]
    late = [label for label in sent[1][1] if label.time > START + 100 * SECOND]
    sent[1] = sent[1][0], late
    for partition, (predictions, labels) in enumerate(sent):
        send(deployment, "predictions", partition, predictions[: 50 if partition == 0 else None])
        send(deployment, "labels", partition, labels[: 61 if partition == 0 else None])
    cluster.trim(deployment.topic("labels"), 0, 60)  # partition 1's only began late
    cluster.trim(deployment.topic("labels"), 2, len(sent[2][1]))
    cluster.trim(deployment.topic("predictions"), 3, 200)
    worker = deployment.run_to_end()
    cut_ms = sent[0][1][60].time
    logged = {event["partition"]: event for event in worker.events(LEAVING_OUT)}
    assert logged.keys() == {0, 2, 3}
    assert logged[0]["predictions_before"] == iso_time(cut_ms)

    # Partition 0 stopped in the middle of its stretch. What retention deletes now was read.
    cluster.trim(deployment.topic("labels"), 0, 61)
    send(deployment, "predictions", 0, sent[0][0][50:])
    send(deployment, "labels", 0, sent[0][1][61:])
    for partition in range(4):
        settle(deployment, partition)
    deployment.run_to_end(state="another")

    updates = last_updates(deployment)
    kept = [prediction for prediction in sent[0][0] if prediction.time >= cut_ms]
    assert_covers(updates[0], kept, sent[0][1])
    assert_covers(updates[1], *sent[1])
    assert 2 not in updates
    assert_covers(updates[3], sent[3][0][200:], sent[3][1])
    orphans = sum(label.time < START + 190 * SECOND for label in sent[3][1])
    assert [updates[n]["coverage"]["trimmed"] for n in (0, 1, 3)] == [300 - len(kept), 0, orphans]
    assert updates[None]["coverage"]["trimmed"] == 300 - len(kept) + 300 + orphans
    assert deployment.read("alerts") == []


def test_behind_a_shuffle_the_stretch_ends_where_every_partition_of_labels_is_whole(scattered):
    count_negatives(scattered)
    scattered.create_inputs((3, 2))
    predictions, labels = clicks(scattered, 0, events=600)
    sources = scattered.spread(predictions, labels)
    scattered.send_sources([*(own[:30] for own in sources[:3]), sources[3][:21], sources[4][:51]])
    scattered.cluster.trim(scattered.topic("labels"), 0, 20)
    scattered.cluster.trim(scattered.topic("labels"), 1, 50)
    cut_ms = max(sources[3][20].time, sources[4][50].time)
    scattered.run_to_end()
    scattered.send_sources([*(own[30:] for own in sources[:3]), sources[3][21:], sources[4][51:]])
    settle(scattered, 0, [f"late-{n}" for n in range(20)])
    scattered.run_to_end(state="another")
    kept = [prediction for prediction in predictions if prediction.time >= cut_ms]
    assert_covers(last_updates(scattered)[None], kept, labels)


def test_with_labels_time_the_stretch_covers_all_that_a_deleted_upload_may_have_held(deployment):
    count_negatives(deployment)
    deployment.config["labels"]["time"] = "at"
    deployment.create_inputs(partitions=2)
    sent = [clicks(deployment, n) for n in range(2)]
    now_ms = int(time.time() * 1000)
    for partition, (predictions, labels) in enumerate(sent):
        send(deployment, "predictions", partition, predictions)
        deployment.cluster.produce(
            {
                "topic": deployment.topic("labels"),
                "partition": partition,
                "key": label.id,
                "value": json.dumps({"event_id": label.id, "label": 1, "at": label.time}),
                # Uploads every 100 s in partition 0, and all at once in partition 1.
                "timestamp": now_ms if partition else (label.time // 100_000 + 1) * 100_000,
            }
            for label in [*labels, Label("late", START + 10_000 * SECOND, True)]
        )
        deployment.cluster.trim(deployment.topic("labels"), partition, 10)
    deployment.run_to_end()
    updates = last_updates(deployment)
    for partition, cut_ms in enumerate([START + 100 * SECOND, sent[1][1][10].time]):
        predictions, labels = sent[partition]
        assert_covers(updates[partition], [it for it in predictions if it.time >= cut_ms], labels)


@pytest.mark.parametrize("mode", ["deployment", "scattered"])
@pytest.mark.slow
def test_a_start_at_a_time_holds_for_two_members_and_is_then_ignored(request, mode):
    group = request.getfixturevalue(mode)
    group.create_inputs(*([2] if mode == "deployment" else []))
    if mode == "scattered":
        group.config["kafka"]["client"] = dict(PROTOCOLS["consumer"])
    hour_ago = int(time.time() * 1000) - 3_600_000

    def send_pairs(start):
        for partition in range(2):
            sides = group.clean(20, partition, start=start, delay=SECOND)
            for side, records in zip(("predictions", "labels"), sides, strict=True):
                send(group, side, partition, records)

    send_pairs(hour_ago - 3_600_000)
    send_pairs(hour_ago)
    start = "90m" if mode == "deployment" else iso_time(hour_ago)
    workers = [group.start("--exit-at-end", state=name, kafka={"start": start}) for name in "ab"]
    for worker in workers:
        worker.wait()
    send_pairs(hour_ago + 30 * SECOND)
    group.run_to_end(kafka={"start": "latest"})
    update = last_updates(group)[None]
    assert (update["join"]["joined"], update["scored_from"]) == (80, iso_time(hour_ago))
    assert sum(update["join"].values()) == 80


def test_latest_stands_though_the_first_member_never_ran_and_set_offsets_come_first(deployment):
    deployment.create_inputs(partitions=2)
    deployment.config["kafka"]["start"] = "latest"
    for partition in range(2):
        deployment.send(*deployment.clean(30, partition), partition)
    for side in "predictions", "labels":
        deployment.cluster.reset_offset(deployment.group, deployment.topic(side), 1, 25)
    (deployment.directory / "a file").touch()
    assert "state" in deployment.start(state="a file").refusal(code=1)
    deployment.send(*deployment.clean(10))
    deployment.run_to_end()
    updates = last_updates(deployment)
    assert [updates[partition]["pairs_seen"] for partition in range(2)] == [10, 5]


def test_a_start_in_the_future_is_refused(deployment):
    deployment.create_inputs()
    assert "in the future" in deployment.start(kafka={"start": "2999-01-01"}).refusal()
