"""The metrics endpoint, over real HTTP."""

import socket
import time
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.pool.schemas import ALERT
from tests.views.samples import (
    HOSTILE,
    START_MS,
    busy_status,
    partition_status,
    status,
    status_with_classes,
    update,
)
from worker.errors import WorkerError
from worker.views.catalogue import PREFIX, Series
from worker.views.metrics import MAX_LOOP_AGE_S, serve


class Endpoint:
    status = port = None

    def get(self, path):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=30)
        connection.request("GET", path)
        with connection.getresponse() as response:
            return response.status, response.read().decode()

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def values(self, name, **labels):
        return [
            sample.value
            for sample in self.samples()
            if sample.name == PREFIX + name and labels.items() <= sample.labels.items()
        ]


@pytest.fixture
def endpoint():
    endpoint = Endpoint()
    endpoint.status = busy_status()
    with serve("127.0.0.1:0", lambda: endpoint.status) as endpoint.port:
        yield endpoint


def test_exports_exactly_the_catalogue(endpoint):
    samples = endpoint.samples()
    endpoint.status = status_with_classes()
    names = {it.name for it in samples + endpoint.samples() if it.name.startswith(PREFIX)}
    histogram = Series.LABEL_DELAY_SECONDS.exported_name
    plain = {metric.exported_name for metric in Series} - {histogram}
    assert names == plain | {f"{histogram}_{part}" for part in ("bucket", "count", "sum")}


def test_values_come_from_the_status(endpoint):
    assert endpoint.values("auc", scope="pooled", segment="") == [0.8]
    assert endpoint.values("auc", segment="country", segment_value="DE") == [0.7]
    assert endpoint.values("auc_interval", partition="3") == [0.89, 0.91]
    assert endpoint.values("auc_bound", partition="3", edge="high") == [0.901]
    assert endpoint.values("window_pairs", partition="3", **{"class": "positive"}) == [4980]
    assert endpoint.values("expired_records_total", partition="0", side="labels") == [3]
    assert endpoint.values("lag_records", partition="0", topic="labels") == [12]
    assert endpoint.values("restore_progress_ratio", partition="1") == [0.25]
    assert endpoint.values("alert_firing", alert="drop", model="fraud") == [1]
    assert endpoint.values("pool_delay_seconds", partition="7") == [75]
    assert endpoint.values("commits_total") == [7]
    assert endpoint.values("lost_labels_total", partition="0", **{"class": "positive"}) == [2]
    assert endpoint.values("joined_labels_total", partition="0") == [4200, 0]
    assert endpoint.values("trimmed_records_total", partition="0") == [7]
    assert endpoint.values("scored_time_seconds", partition="0", edge="to") == [
        START_MS / 1000 - 60
    ]


def test_each_kind_of_alert_has_its_value_and_its_limit(endpoint):
    for alert in endpoint.status.open_alerts:
        ALERT.validate(alert)
    names = "alert_value", "alert_threshold", "alert_reference"
    assert {
        kind: [value for name in names for value in endpoint.values(name, alert=kind)]
        for kind in ALERT.schema["properties"]["alert"]["enum"]
    } == {
        "range": [2.125, 1.25],
        "below": [0.71, 0.8],
        "drop": [0.838, 0.849, 0.899],
        "sudden_drop": [0, 0.85, 0.9],
        "forecast_drop": [0.75, 0.86, 0.91],
        "score_shift": [0.3, 0.1],
        "worse": [-0.03, -0.01],
        "labels_stopped": [3900, 3600],
        "match_rate": [0.12, 0.2, 0.5],
        "dead_letters": [0.75, 0.5],
    }
    assert endpoint.values("alert_value", side="predictions", model="") == [0.75]


def test_label_delays_are_a_cumulative_histogram_in_seconds(endpoint):
    buckets = {
        sample.labels["le"]: sample.value
        for sample in endpoint.samples()
        if "le" in sample.labels and sample.labels["partition"] == "0"
    }
    assert list(buckets.items())[:3] == [("0.001", 1), ("0.002", 1), ("0.004", 3)]
    assert list(buckets.items())[-2:] == [("17179869.184", 3), ("+Inf", 6)]
    assert endpoint.values("label_delay_seconds_sum", partition="0") == [1.5]


def test_series_of_a_partition_that_moved_away_disappear(endpoint):
    assert {sample.labels.get("partition") for sample in endpoint.samples()} > {"0", "1", "3"}
    endpoint.status = status(partitions={0: partition_status(0)})
    assert {sample.labels.get("partition") for sample in endpoint.samples()} == {"0", None}
    assert endpoint.values("alert_firing") == []


def test_an_undefined_auc_has_no_sample(endpoint):
    endpoint.status = status(pooled_updates=[update(auc=None, positives=0)])
    assert endpoint.values("auc") == endpoint.values("auc_interval") == []
    assert endpoint.values("window_pairs") == [0, 5020]


def test_a_hostile_name_stays_one_label(endpoint):
    endpoint.status.pooled_updates.append(update(auc=0.6, model=HOSTILE))
    assert endpoint.values("auc", model=HOSTILE) == [0.6]


@pytest.mark.parametrize(
    ("fields", "age_s", "health", "readiness"),
    [
        ({}, 0, 200, (200, "ok\n")),
        ({"in_group": False}, 0, 200, (503, "not a member of the group\n")),
        ({"restoring": {2: 0.5}}, 0, 200, (503, "restoring partition 2 (50%)\n")),
        ({}, MAX_LOOP_AGE_S + 1, 503, (503, "the main loop has not run")),
    ],
)
def test_probes(endpoint, fields, age_s, health, readiness):
    endpoint.status = status(taken_at=time.monotonic() - age_s, **fields)
    assert endpoint.get("/healthz")[0] == health
    code, text = endpoint.get("/readyz?verbose")
    assert code == readiness[0]
    assert text.startswith(readiness[1])


def test_other_paths_are_not_found_and_a_silent_client_blocks_nobody(endpoint):
    with socket.create_connection(("127.0.0.1", endpoint.port)):
        assert endpoint.get("/") == (404, "try /metrics, /healthz or /readyz\n")


def test_a_port_in_use_is_one_line(endpoint):
    taken = serve(f"127.0.0.1:{endpoint.port}", status)
    with pytest.raises(WorkerError, match=r"already in use\. Set metrics\.listen"), taken:
        pass
