"""A side that is all dead letters: the alert, the counters, and the documented ways back."""

import json
import subprocess
import sys
from dataclasses import replace

from tests import traffic
from tests.integration.harness import ROOT
from tests.oracle import SECOND, exact_auc
from tests.pool.schemas import ALERT
from worker.core.windows.update import iso_time

HOUR = 3600 * SECOND
EVENTS = [("dead_letters", "firing"), ("dead_letters", "resolved")]


def alerts(deployment):
    found = [json.loads(message.value()) for message in deployment.read("alerts")]
    for alert in found:
        ALERT.validate(alert)
    return found


def events(deployment):
    return [(alert["alert"], alert["state"]) for alert in alerts(deployment)]


def pooled(deployment):
    return [update for update in deployment.updates() if update["scope"] == "pooled"][-1]


def resend(deployment, *times_ms):
    command = [sys.executable, ROOT / "docs/examples/resend.py"]
    command += [deployment.config["kafka"]["bootstrap_servers"], deployment.topic("dead-letters")]
    resent = subprocess.run([*command, *map(iso_time, times_ms)], capture_output=True, timeout=60)
    assert resent.returncode == 0, resent.stderr
    return resent.stdout.decode()


def test_an_hour_of_dead_letters_is_alerted_counted_and_recovered(deployment):
    deployment.rules = replace(deployment.rules, max_delay=3 * HOUR, size=1000)
    deployment.create_inputs()
    starts = [traffic.START + hour * HOUR for hour in range(3)]
    hours = [deployment.clean(100, start=start, gap=30 * SECOND) for start in starts]
    deployment.send(*hours[0])
    deployment.run_to_end()
    deployment.send(*hours[1])
    deployment.run_to_end(labels={"label": "wrong"})
    assert events(deployment) == EVENTS[:1]
    assert alerts(deployment)[0]["side"] == "labels"
    assert (pooled(deployment)["join"]["dead_letters"], pooled(deployment)["pairs_seen"]) == (
        100,
        100,
    )
    stamps = [int(dict(it.headers())["timestamp"]) for it in deployment.read("dead-letters")]
    assert stamps == [label.time for label in hours[1][1]]

    deployment.send(*hours[2])
    worker = deployment.start()
    deployment.wait_until_read()
    assert resend(deployment, *starts[1:]) == "sent 100 of 100 records\n"
    deployment.wait_until(lambda: pooled(deployment)["pairs_seen"] == 300, "the hour's pairs")
    worker.stop()
    truth = [label.positive for _, labels in hours for label in labels]
    scores = [prediction.score for predictions, _ in hours for prediction in predictions]
    low, high = pooled(deployment)["bounds"]
    assert low - 1e-12 <= exact_auc(truth, scores, [1] * 300) <= high + 1e-12
    assert events(deployment) == EVENTS

    again = {"group_id": deployment.topic("again"), "start": iso_time(starts[1])}
    deployment.run_to_end(kafka=again, output={"topic": deployment.topic("updates-again")})
    update = json.loads(deployment.read("updates-again")[-1].value())
    assert (update["pairs_seen"], update["scored_from"]) == (200, iso_time(starts[1]))


def test_the_alert_fires_and_resolves_where_no_record_had_decoded(scattered):
    scattered.create_inputs((2, 2))
    scattered.send_sources(scattered.spread(traffic.clean(200)[0], []))
    scattered.run_to_end(predictions={"score": "wrong"})
    (fired,) = alerts(scattered)
    assert (fired["side"], fired["dead_letters"]) == ("predictions", fired["records"])
    assert fired["time"] > iso_time(scattered.time)
    scattered.send_sources(scattered.spread(*traffic.clean(200, start=scattered.time)))
    scattered.run_to_end(state="another")
    assert events(scattered) == EVENTS
