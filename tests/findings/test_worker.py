"""The running worker's log lines, with and without `join.repartition`."""

from dataclasses import replace

import pytest

from tests import traffic
from tests.loop.conftest import Direct, Repartitioned, kafka  # noqa: F401
from tests.oracle import SECOND, Unusable

pytestmark = pytest.mark.usefixtures("kafka")


@pytest.fixture(autouse=True)
def look_at_every_turn(monkeypatch):
    monkeypatch.setattr("worker.kafka.group.findings._LOOK_S", 0)
    monkeypatch.setattr("worker.kafka.group.findings._TIME_SHARE", 1)


@pytest.fixture(params=[Direct, Repartitioned])
def group(request, kafka, tmp_path):  # noqa: F811
    made = request.param("stand-in:1", tmp_path)
    made.config["output"]["interval"] = "5ms"
    made.create_inputs(4 if request.param is Direct else (4, 2))
    return made


def findings(group, spoil=lambda *sides: sides, pairs=(150,) * 4):
    for partition, count in enumerate(pairs):
        sides = spoil(*traffic.clean(count, seed=partition, ids=group.ids(partition)))
        if isinstance(group, Direct):
            group.send(*sides, partition)
        else:
            for name, records in zip(("predictions", "labels"), sides, strict=True):
                number = partition % group.counts[name]
                group.cluster.produce(group.messages(name, number, records))
    lines = [line for line in group.run_to_end() if "finding" in line]
    assert all(line["log_level"] == "warning" for line in lines)
    return lines


def test_healthy_traffic_logs_none(group):
    assert findings(group) == []


def test_a_finding_is_logged_once_for_all_partitions(group):
    def reverse(predictions, labels):
        return [replace(it, score=-it.score) for it in predictions], labels

    (line,) = findings(group, reverse)
    assert (line["finding"], line["setting"]) == ("reversed_scores", "predictions.score")


def test_late_labels(group):
    def delay(predictions, labels):
        late = [replace(it, time=it.time + 90 * SECOND * it.positive) for it in labels]
        return predictions, sorted(late, key=lambda it: it.time)

    (line,) = findings(group, delay)
    assert line["setting"] == "join.max_delay"
    assert "100% of the positives" in line["event"]


def test_positives_whose_ids_are_written_otherwise(group):
    def respell(predictions, labels):
        return predictions, [replace(it, id=f"#{it.id}") if it.positive else it for it in labels]

    (line,) = findings(group, respell)
    assert (line["finding"], line["setting"]) == ("unmatched_labels", "labels.id")
    assert "100% of the positives" in line["event"]
    assert "IDs like '#" in line["event"]


def test_a_wrong_path_is_named_though_no_pair_joins(group):
    group.config["labels"]["label"] = "outcome"
    (line,) = findings(group)
    assert (line["finding"], line["setting"]) == ("dead_letters", "labels.label")
    assert "field 'outcome' is missing" in line["event"]


def test_zero_and_minus_one(group):
    unknown = Unusable('{"event_id": "x", "label": -1}')
    (line,) = findings(group, lambda predictions, labels: (predictions, [*labels, unknown]))
    assert line["finding"] == "zero_and_minus_one"


def test_skew_is_logged_unless_the_worker_repartitions(group):
    kinds = [line["finding"] for line in findings(group, pairs=(600, 20, 20, 20))]
    assert kinds == ["skewed_partitions"] * isinstance(group, Direct)
