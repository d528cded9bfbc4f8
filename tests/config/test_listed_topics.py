"""What a list of topics means for the other settings, and for a group's stored state."""

import json

import pytest
from pydantic import ValidationError

from worker.config import Settings
from worker.errors import UsageError
from worker.state.compatibility import check_takeover, fingerprint


def settings(predictions, labels="l", **join):
    tables = {"predictions": {"topic": predictions}, "labels": {"topic": labels}, "join": join}
    return Settings.model_validate(tables)


def take_over(old, new):
    check_takeover(json.loads(json.dumps(fingerprint(old))), new)


def test_several_topics_turn_repartition_on_and_a_list_of_one_does_not():
    assert settings(["a", "b"]).join.repartition
    assert settings("a", ["l", "m"], grace="2s").join.repartition
    assert not settings(["a"]).join.repartition


@pytest.mark.parametrize(
    ("arguments", "join", "words"),
    [
        ([["a", "b"]], {"repartition": False}, "so remove join.repartition = false"),
        ([["a", "b", "a"]], {}, "predictions.topic lists 'a' twice"),
        ([["a", "l"]], {}, "predictions.topic and labels.topic are both 'l'"),
        (["a", ["l", "auc-alerts"]], {}, "labels.topic and output.alert_topic are both"),
    ],
)
def test_a_list_that_cannot_work_is_refused(arguments, join, words):
    with pytest.raises(ValidationError, match=words):
        settings(*arguments, **join)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (settings("a"), settings(["a", "b"]), "it began without that"),
        (settings(["a", "b"]), settings(["c", "d"]), "belong to the old topic"),
        (settings(["a", "b"]), settings("a", ["l", "b"]), "cannot change sides"),
    ],
)
def test_state_is_refused_to_topics_that_cannot_go_on_from_it(old, new, words):
    with pytest.raises(UsageError, match=words):
        take_over(old, new)


def test_down_to_one_topic_a_side_repartition_must_be_set():
    with pytest.raises(UsageError, match=r"join\.repartition was true .* set it back to true"):
        take_over(settings(["a", "b"]), settings("b"))
    take_over(settings(["a", "b"]), settings("b", repartition=True))
