"""Every metric that a worker exports. The docs, alert rules and dashboard are tested against it."""

from enum import Enum
from typing import Final, Literal

from worker.core.metrics import METRICS

PREFIX: Final = "auc_worker_"

Kind = Literal["counter", "gauge", "histogram"]

_PARTITION: Final = ("partition",)
_CLASS: Final = (*_PARTITION, "class")
_NAME: Final = ("model", "segment", "segment_value")
_WINDOW: Final = ("scope", "partition", *_NAME)
_EDGE: Final = (*_WINDOW, "edge")
_MODEL: Final = ("model",)
_RIVALS: Final = ("comparison", "champion", "challenger")
_ALERT: Final = ("alert", *_NAME, "class", "metric")
_EVIDENCE: Final = (*_ALERT, "side")

ABSENT_IF_EMPTY: Final = ("class", "metric")  # labels


class Series(Enum):
    """One Prometheus metric. `Series.COMMITS` is exported as `auc_worker_commits_total`."""

    AUC = "gauge", _WINDOW, "AUC of the window. Absent while a class is missing"
    AUC_INTERVAL = "gauge", _EDGE, "The 95% confidence interval of the AUC"
    AUC_BOUND = "gauge", _EDGE, "Bounds that are certain to hold the exact AUC"
    _ignore_ = "metric"
    for metric in METRICS:  # a member for each
        vars()[metric.name.upper()] = "gauge", _WINDOW, metric.help
    WINDOW_PAIRS = "gauge", (*_WINDOW, "class"), "Pairs in the window"
    CLASS_AUC = "gauge", (*_MODEL, "class"), "A class's AUC against the rest, for a whole model"
    CLASS_PAIRS = "gauge", (*_MODEL, "class"), "Its pairs in the pooled window. 0 if it is absent"
    SCORED_TIME_SECONDS = ("gauge", _EDGE, "When its oldest and newest pairs were scored")
    FORECAST_AUC = "gauge", _MODEL, "The AUC to expect of the latest predictions: an estimate"
    FORECAST_ERROR = ("gauge", _MODEL, "How far recent forecasts were from the AUC measured later")
    SCORE_SHIFT = "gauge", _MODEL, "Kolmogorov-Smirnov distance of the latest scores"
    COMPARISON_VERDICT = "gauge", _RIVALS, "-1 is worse, 0 undecided, 1 no worse and 2 better"
    COMPARISON_DIFFERENCE = "gauge", _RIVALS, "The challenger's AUC less the champion's"
    COMPARISON_INTERVAL = "gauge", (*_RIVALS, "edge"), "Its 95% interval, for all times together"
    COMPARISON_EVENTS = "gauge", (*_RIVALS, "design"), "The labelled events that it rests on"
    COMPARISON_LAST_EVENT_SECONDS = "gauge", _RIVALS, "When both models last had one, since 1970"
    COMPARISON_WARNINGS = "gauge", _RIVALS, "How many warnings its update has"
    INCIDENT = "gauge", _ALERT, "An open incident's number, on its leading alert"
    INCIDENT_CAUSE = "gauge", (*_NAME, "class", "kind"), "What a segment or a class did to the AUC"
    SILENCED_UNTIL_SECONDS = "gauge", _MODEL, "When a silence ends, since the Unix epoch"
    ALERT_FIRING = "gauge", _ALERT, "1 for each alert that is open"
    ALERT_VALUE = "gauge", _EVIDENCE, "The AUC, metric, share or seconds that fired an alert"
    ALERT_THRESHOLD = "gauge", _EVIDENCE, "The limit of that value when the alert fired"
    ALERT_REFERENCE = "gauge", _EVIDENCE, "The usual level of that value when the alert fired"

    JOINED_PAIRS = "counter", _PARTITION, "Predictions that met their label"
    PENDING_RECORDS = "gauge", (*_PARTITION, "side"), "Records that wait for their other half"
    EXPIRED_RECORDS = "counter", (*_PARTITION, "side"), "Records that never met their other half"
    DUPLICATES = "counter", _PARTITION, "Repeated records"
    CORRECTIONS = "counter", _PARTITION, "Labels that changed an earlier one"
    LATE_CORRECTIONS = "counter", _PARTITION, "Corrections that came after their pair had left"
    IGNORED_RECORDS = (
        "counter",
        _PARTITION,
        "Tombstones, and records filtered, unsampled, trimmed or censored",
    )
    DEAD_LETTERS = "counter", _PARTITION, "Records that could not be used"
    JOINED_LABELS = "counter", _CLASS, "Joined pairs, by the class of their first label"
    LOST_LABELS = "counter", _CLASS, "Labels that never met their prediction"
    BACKFILLED_PAIRS = "counter", _PARTITION, "Pairs dated too far back to count in full"
    UNSAMPLED_RECORDS = "counter", _PARTITION, "Records whose IDs are outside join.sample"
    TRIMMED_RECORDS = "counter", _PARTITION, "Records left out as the other topic's were deleted"
    CENSORED_PREDICTIONS = "counter", _PARTITION, "Predictions whose labels cannot come"
    LEFT_OUT_PAIRS = "counter", _PARTITION, "Pairs that missed a window, past window.max_windows"
    LABEL_DELAY_SECONDS = "histogram", _PARTITION, "Time from a prediction to its label"

    STREAM_TIME_SECONDS = "gauge", _PARTITION, "The greatest time taken, since the Unix epoch"
    LAG_RECORDS = "gauge", (*_PARTITION, "topic"), "Input records not yet read"
    POOL_DELAY_SECONDS = "gauge", _PARTITION, "How far this partition keeps the pool behind"
    RESTORE_PROGRESS_RATIO = "gauge", _PARTITION, "From 0 to 1. Absent once the partition runs"

    PARTITIONS = "gauge", (), "Partitions that this worker runs"
    IN_GROUP = "gauge", (), "1 while this worker is a member of its group"
    LOOP_AGE_SECONDS = "gauge", (), "Time since the main loop last reported"
    UNDELIVERED_NOTICES = "gauge", (), "Messages that notify.urls are yet to get"
    CONFIG_REFUSED = "gauge", (), "1 while the config file is refused, so that old settings apply"
    COMMITS = "counter", (), "Transactions committed"
    ABORTS = "counter", (), "Transactions aborted"
    COMMIT_SECONDS = "counter", (), "Time spent committing"

    def __init__(self, kind: Kind, labels: tuple[str, ...], meaning: str) -> None:
        self.kind = kind
        self.labels = labels
        self.meaning = meaning

    @property
    def exported_name(self) -> str:
        return PREFIX + self.name.lower() + ("_total" if self.kind == "counter" else "")
