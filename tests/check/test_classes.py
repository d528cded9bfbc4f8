"""`check` on topics with several classes, and on costly or impossible metrics."""

from benchmarks.alerts.classes import names
from tests.check.test_findings import EVENTS, is_clean, only, report
from tests.check.topics import labels, predictions
from tests.replay.test_classes import AUC, NAMES, rows_of, suggested_in

ROWS = rows_of("a list")
TOPICS = (
    predictions(EVENTS, lambda e: {"event_id": e["id"], "score": ROWS[e["n"]]["score"]}),
    labels(EVENTS, lambda e: {"event_id": e["id"], "label": ROWS[e["n"]]["label"]}),
)


def test_it_suggests_a_config_that_works():
    suggested = suggested_in(" ".join(report(*TOPICS).split()))["predictions"]
    assert suggested == {"classes": NAMES, "score": "score"}
    text = report(*TOPICS, predictions_classes=NAMES, alerts_drop=0.05)
    assert is_clean(text)
    assert f"The mean AUC of the sample's 400 pairs is {AUC:.3f}" in text
    assert "They name 4 of 4 classes" in text


def test_classes_in_the_wrong_order_are_given_in_the_right_one():
    text = " ".join(report(*TOPICS, predictions_classes=sorted(NAMES)).split())
    assert suggested_in(text.partition("far better")[2])["predictions"]["classes"] == NAMES


def test_it_says_why_labels_of_other_classes_cannot_be_used():
    assert "which is not in predictions.classes" in " ".join(
        report(*TOPICS, predictions_classes=names(4)).split()
    )


def test_it_warns_of_a_pass_over_a_long_window():
    text = report(window_pooled_size=5_000_000, output_metrics=["ks"])
    assert "Set output.every = " in " ".join(text.split())


def test_it_warns_of_scores_that_are_no_probabilities():
    logits = predictions(EVENTS, lambda e: {"event_id": e["id"], "score": 8 * e["score"] - 4})
    assert is_clean(report(output_metrics=["log_loss"]))
    assert "so log_loss is null" in only("warning", report(logits, output_metrics=["log_loss"]))
