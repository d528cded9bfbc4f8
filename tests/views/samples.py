"""Updates, alerts and statuses for the tests of the views."""

import time

from worker.core.status import PartitionStatus, WorkerStatus
from worker.core.windows.update import iso_time

START_MS = 1_767_607_200_000  # 2026-01-05T10:00:00Z
HOSTILE = '[red]x[/]\x1b[2J\x1b]0;t\x07\x9b1m"\\\r\n} 1\u202e:smile:'

JOIN = {
    "joined": 42000,
    "pending_predictions": 310,
    "pending_labels": 2,
    "expired_predictions": 17,
    "expired_labels": 3,
    "duplicates": 5,
    "corrections": 6,
    "late_corrections": 1,
    "ignored": 8,
    "dead_letters": 9,
}
SCORED = {"scored_from": iso_time(START_MS - 7_200_000), "scored_to": iso_time(START_MS - 60_000)}
PRECISION = {"average_precision": 0.6, "precision": 0.7, "recall": 0.4, "false_positive_rate": 0.1}
FURTHER = {"log_loss": 12.5, "brier": 0.00123, "calibration": 2.125, "normalized_entropy": 0.9}
FURTHER |= {"ks": 0.5, "partial_auc": 0.6, "recall_at_fpr": 0.3, "h_measure": 0.4}
FURTHER |= {"user_auc": 0.67, "mean_user_auc": 0.66}


def update(partition=None, auc=0.9, second=0, **fields):
    return {
        "schema": 1,
        "scope": "pooled" if partition is None else "partition",
        "partition": partition,
        "model": "fraud",
        "segment": {},
        "sequence": int(second) + 1,
        "pairs_seen": 42000,
        "time": iso_time(START_MS + int(1000 * second)),
        "auc": auc,
        "bounds": None if auc is None else [auc - 0.001, auc + 0.001],
        "confidence_interval": None if auc is None else [auc - 0.01, auc + 0.01],
        "epsilon": None,
        "positives": 4980,
        "negatives": 5020,
        "join": JOIN,
    } | fields


def of_classes(aucs, **fields):
    """A pooled update, from each class's AUC, which is None if it is absent."""
    classes = {
        name: {"auc": auc, "confidence_interval": None, "positives": 0 if auc is None else 50}
        for name, auc in aucs.items()
    }
    pairs = sum(it["positives"] for it in classes.values())
    own = {"model": "router", "positives": pairs, "negatives": 0, "classes": classes}
    return update(**own | {"weighted_auc": 0.85, "accuracy": 0.75} | fields)


def alert(state="firing", second=0, **fields):
    return {
        "schema": 1,
        "alert": "drop",
        "state": state,
        "model": "fraud",
        "segment": {},
        "time": iso_time(START_MS + int(1000 * second)),
        "message": "the AUC fell",
    } | fields


def alerts_with_evidence():
    """One of each kind, as it fires."""
    window = {"confidence_interval": [0.7, 0.9], "standard_error": 0.01, "pairs_seen": 9}
    window |= {"positives": 4, "negatives": 5}
    forecast = {"score_shift": 0.2, "recent_error": None}
    evidence = {
        "below": {"auc": 0.71, "threshold": 0.8, "segment": {"os": "x"}, **window},
        "drop": {"auc": 0.838, "threshold": 0.849, "reference": 0.899, **window},
        "sudden_drop": {"auc": 0.0, "threshold": 0.85, "reference": 0.9, "pairs": 9, "began": None},
        "forecast_drop": {"forecast": 0.75, "threshold": 0.86, "reference": 0.91, **forecast},
    }
    scores = {"score_shift": 0.3, "threshold": 0.1, "predictions": 400, "earlier_predictions": 800}
    evidence["score_shift"] = scores
    evidence["range"] = {"metric": "calibration", "value": 2.125, "range": [0.8, 1.25]}
    evidence["range"] |= {"threshold": 1.25, **window}
    shared = "name", "champion", "challenger", "design", "events"
    evidence["worse"] = {key: comparison()[key] for key in shared} | {"threshold": -0.01}
    evidence["worse"] |= {"difference": -0.03, "confidence_interval": [-0.04, -0.02]}
    evidence["worse"]["segment"] = {"comparison": "rollout"}
    of_the_stream = {
        "labels_stopped": {"silent_ms": 3_900_000, "limit_ms": 3_600_000, "newest_label": None},
        "match_rate": {"side": "labels", "match_rate": 0.12, "threshold": 0.2, "reference": 0.5}
        | {"joined": 120, "records": 1000},
        "dead_letters": {
            "side": "predictions",
            "dead_letters": 93,
            "records": 124,
            "threshold": 0.5,
        },
    }
    evidence |= {kind: fields | {"model": None} for kind, fields in of_the_stream.items()}
    since = iso_time(START_MS)
    evidence["drop"]["causes"] = [{"segment": {"os": "x"}, "kind": "mix", "auc_change": -0.05}]
    alerts = [alert(alert=kind, sequence=1, since=since, **it) for kind, it in evidence.items()]
    return [it | {"incident": 1 if it["model"] else 2, "incident_state": "open"} for it in alerts]


def partition_status(number, **fields):
    return PartitionStatus(
        **{
            "join": JOIN,
            "stream_time_ms": START_MS,
            "lag": {"predictions": 11, "labels": 12},
            "left_out_pairs": 4,
            "label_delays": [1, 0, 2, *[0] * 60, 3],
            "label_delay_sum_ms": 1500,
            "updates": [update(number, **SCORED)],
            "coverage": {
                "joined_positives": 4200,
                "lost_positives": 2,
                "lost_negatives": 1,
                "trimmed": 7,
            },
        }
        | fields
    )


def status(**fields):
    return WorkerStatus(**{"taken_at": time.monotonic(), "in_group": True} | fields)


def forecast(**fields):
    figures = {"auc": 0.7512, "score_shift": 0.25, "recent_error": 0.012}
    counts = {"scope": "forecast", "predictions_seen": 50_000, "predictions": 5000}
    shared = ("schema", "partition", "model", "segment", "sequence", "time")
    return {key: update()[key] for key in shared} | counts | figures | fields


def comparison(second=0, **fields):
    shared = ("schema", "partition", "segment", "sequence", "time")
    own = {"scope": "comparison", "model": "fraud:4", "auc": None, "last_event": iso_time(START_MS)}
    own |= {"name": "rollout", "champion": "fraud", "challenger": "fraud:4", "margin": 0.0}
    own |= {"design": "paired", "events": 8200, "champion_auc": 0.9, "challenger_auc": 0.91}
    own |= {"difference": 0.01, "confidence_interval": [0.002, 0.018], "verdict": "better"}
    return {key: update(second=second)[key] for key in shared} | own | {"warnings": []} | fields


def busy_status():
    """One that has a sample of every metric but those of classes."""
    return status(
        partitions={0: partition_status(0), 3: partition_status(3)},
        restoring={1: 0.25},
        pooled_updates=[
            update(auc=0.8, **PRECISION, **FURTHER),
            update(auc=0.7, segment={"country": "DE"}),
            forecast(),
            comparison(),
        ],
        open_alerts=alerts_with_evidence(),
        pool_delays={0: 0.5, 7: 75.0},
        silences={"ads": 1.8e9},
        commits=7,
    )


def status_with_classes():
    """Its partition's window holds one class, and its alerts differ only by class or metric."""
    aucs = {"tax": 0.5, HOSTILE: 0.9, "rare": None}
    kinds = {it["alert"]: it | {"model": "router"} for it in alerts_with_evidence()}
    drop = kinds["drop"] | {"causes": [{"class": "tax", "kind": "ranking", "auc_change": -0.1}]}
    return status(
        partitions={0: partition_status(0, updates=[update(0, None, model="router", negatives=0)])},
        pooled_updates=[of_classes(aucs, ovo_auc=0.7), of_classes(aucs, segment={"os": "x"})],
        open_alerts=[
            *(drop | part for part in ({"class": "tax"}, {"class": HOSTILE}, {})),
            *(kinds["range"] | {"metric": it} for it in ("log_loss", "user_auc")),
        ],
    )
