"""With `predictions.classes`: the spellings of scores and labels, and what is refused."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.decode.messages import message
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.record import FIRST_CLASS, LABEL, PREDICTION
from worker.errors import UsageError
from worker.state.compatibility import check_takeover, fingerprint

CLASSES = ["billing", "Login", "other"]
SCORES = [0.25, 0.75, 0.0]


def decode(fields, side=PREDICTION, **predictions):
    settings = Settings.model_validate({"predictions": {"classes": CLASSES} | predictions})
    return Decoder(settings, side).decode_messages([message({"event_id": "e"} | fields)], 2**42)


@pytest.mark.parametrize(
    ("fields", "score"),
    [
        ({"score": [0.25, 0.75, 0]}, "score"),
        ({"score": {"other": 0, " LOGIN": "0.75", "billing": 0.25}}, "score"),
        ({"score": "[0.25 0.75 0.  ]"}, "score"),
        ({"score": {"size": 3, "indices": [0, 1], "values": [0.25, 0.75]}}, "score"),
        ({"a": 0.25, "b": {"c": 0.75}, "d": "0"}, ["a", "b.c", "d"]),
        (
            {"out": [{"label": it, "p": p} for p, it in sorted(zip(SCORES, CLASSES, strict=True))]},
            [f"out[label={it}].p" for it in CLASSES],
        ),
        ({"score": [SCORES, SCORES]}, "score[*]"),
        ({"score": SCORES * 2}, ["score[0::3]", "score[1::3]", "score[2::3]"]),
    ],
)
def test_scores_are_read_in_the_order_of_the_classes(fields, score):
    records = decode(fields, score=score)
    assert len(records) == 1 + ("*" in score or "::" in score[0])
    for record in records:
        assert (np.frombuffer(record.scores).tolist(), record.score) == (SCORES, 0.75)


def test_a_hundred_classes_are_read_from_a_message_too_large_to_build():
    classes = [f"a long name for class {number}" for number in range(100)]
    fields = {"score": dict.fromkeys(classes, 0.01), "features": "x" * 2**21}
    (record,) = decode(fields, classes=classes)
    assert np.frombuffer(record.scores).tolist() == [0.01] * 100


@pytest.mark.parametrize(
    ("score", "reason"),
    [
        ([0.5, 0.5], "is a list of 2, but predictions.classes has 3"),
        ([0.5, None, 0.5], "has no score for 'Login'"),
        ([0.5, "x", 0.5], "has a score for 'Login' that is 'x', not a number"),
        ({"billing": 1, "login": 0}, "has no score for 'other'"),
        (
            {"billing": 1, "refund": 0},
            "has a score for 'refund', which is not in predictions.classes",
        ),
        ({"billing": 1, "Billing": 0}, "has two scores for 'billing'"),
        (0.5, "is 0.5, but predictions.classes needs a list or a map"),
        (
            [{"label": "billing"}] * 3,
            "is a list of objects: give predictions.score a path for each",
        ),
    ],
)
def test_other_scores_are_dead_letters_that_say_why(score, reason):
    (record,) = decode({"score": score})
    assert record.dead_letter.reason.startswith(f"predictions.score: field 'score' {reason}")


def test_a_label_names_a_class():
    assert decode({"label": "login "}, LABEL)[0].label == FIRST_CLASS + 1
    assert decode({"label": "7.0"}, LABEL, classes=[5, 6, 7])[0].label == FIRST_CLASS + 2
    for label in "refund", 1:
        reason = decode({"label": label}, LABEL)[0].dead_letter.reason
        assert reason.endswith(f"is {label!r}, which is not in predictions.classes")


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"predictions": {"classes": ["a"]}}, "must list 2 to 100 classes"),
        ({"predictions": {"classes": list(range(101))}}, "must list 2 to 100 classes"),
        ({"predictions": {"classes": ["a", "A "]}}, "lists 'a' twice"),
        ({"predictions": {"score": ["a", "b"]}}, "score has 2 paths, so classes must name 2"),
        ({"predictions": {"predicted_class": "p"}}, "predicted_class has no meaning"),
        ({"predictions": {"threshold": 0}}, "threshold has no meaning"),
        ({"labels": {"positive": ["billing"]}}, "labels.positive has no meaning"),
        ({"labels": {"all_positive": True}}, "all_positive has no meaning"),
        ({"join": {"on_timeout": "negative"}}, "a label that never comes names no class"),
        ({"output": {"metrics": ["calibration"]}}, "calibration has no meaning"),
        ({"alerts": {"ranges": {"recall": [0.5, 1]}}}, "precision or recall has no meaning"),
        ({"output": {"metrics": ["user_auc"]}}, "user_auc needs predictions.user"),
        ({"output": {"metrics": ["ks"], "pooled": False}}, "output.metrics needs the pool"),
        (
            {"predictions": {"classes": None}, "output": {"metrics": "ovo_auc"}},
            "needs predictions.classes",
        ),
        ({"alerts": {"ranges": {"log_loss": 0.5}}}, "must be the least and the greatest"),
        ({"alerts": {"ranges": {"log_loss": [2, 1]}}}, "least < greatest"),
        ({"alerts": {"ranges": {"user_auc": [50, 100]}}}, "is a share"),
    ],
)
def test_a_combination_with_no_meaning_is_refused(tables, reason):
    tables = tables | {"predictions": {"classes": CLASSES} | tables.get("predictions", {})}
    with pytest.raises(ValidationError, match=reason):
        Settings.model_validate(tables)


def test_a_models_ranges_replace_only_those_of_the_same_metric():
    own = {"fraud.v2": {"ranges": {"log_loss": [0, 2]}}}
    alerts = {"ranges": {"log_loss": [0, 1], "calibration": "[0.5, 2]"}, "models": own}
    limits = Settings.model_validate({"alerts": alerts}).alerts.limits("fraud.v2")
    assert limits.ranges == {"log_loss": (0, 2), "calibration": (0.5, 2)}


@pytest.mark.parametrize("classes", [None, CLASSES[::-1], [*CLASSES, "refund"]])
def test_stored_state_is_refused_under_other_classes(classes):
    one, other = (
        Settings.model_validate({"predictions": {"classes": it}}) for it in (CLASSES, classes)
    )
    check_takeover(fingerprint(one), one)
    for stored, wanted in (one, other), (other, one):
        with pytest.raises(UsageError, match=r"predictions\.classes was .* another kafka.group_id"):
            check_takeover(fingerprint(stored), wanted)
