"""A real worker, on a real broker, says what it loses and what it waits for."""

import json
from dataclasses import replace

from tests.oracle import merge

TRANSFORMS = """
from pathlib import Path

def look_up(fields):
    if Path(__file__).with_name("away").exists():
        raise ConnectionRefusedError
    return {**fields, "event_id": fields["event_id"].lstrip("#")}
"""


def findings(worker):
    lines = [line for line in worker.log.splitlines() if '"finding"' in line]
    return [json.loads(line) for line in lines]


def send_with_positives_respelt(deployment):
    deployment.create_inputs()
    predictions, labels = deployment.clean(400)
    respelt = [replace(it, id=f"#{it.id}") if it.positive else it for it in labels]
    deployment.cluster.produce(deployment.messages("predictions", 0, predictions))
    deployment.cluster.produce(deployment.messages("labels", 0, respelt))
    return merge(predictions, labels)


def test_positives_whose_ids_are_spelt_otherwise_get_a_warning(deployment):
    send_with_positives_respelt(deployment)
    (line,) = findings(deployment.run_to_end())
    assert (line["finding"], line["setting"]) == ("unmatched_labels", "labels.id")
    assert "100% of the positives" in line["event"]
    assert " 0% of the negatives" in line["event"]
    assert "IDs like '#event-" in line["event"]
    assert "predictions like 'event-" in line["event"]


def test_its_remedy_joins_them_all_once_the_transforms_service_is_back(deployment):
    deployment.taken[0] += send_with_positives_respelt(deployment)
    (deployment.directory / "mine.py").write_text(TRANSFORMS)
    (away := deployment.directory / "away").touch()
    worker = deployment.start("--exit-at-end", labels={"transform": "mine:look_up"})
    worker.wait_for_log("mine:look_up cannot reach")
    away.unlink()
    worker.wait()
    assert worker.events("waiting for a function's service")
    assert "schema registry" not in worker.log
    assert findings(worker) == []
    assert deployment.check()[0].counts["joined"] == 400
