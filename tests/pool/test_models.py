"""One model's own limits, and what becomes of a model that is replaced."""

import pytest

from tests.pool.rig import DAY, HOUR, SECOND, Rig
from worker.config.load import load_settings
from worker.core.record import LABEL, Record
from worker.core.windows.names import WindowName
from worker.errors import UsageError

BY_MODEL = {"predictions": {"model": "model"}}
DROP = {"drop": 0.05}


def send(rig, pairs, **aucs):
    for _ in range(pairs // 500):
        for model, auc in aucs.items():
            rig.pairs(500, auc, model=model)


def open_models(rig):
    return sorted(alert["model"] for alert in rig.pool.open_alerts())


@pytest.fixture
def both_broken():
    rig = Rig(alerts=DROP, **BY_MODEL)
    send(rig, 10_000, a=0.9, b=0.9)
    send(rig, 3000, a=0.75, b=0.75)
    assert open_models(rig) == ["a", "b"]
    return rig


def test_accepting_one_models_level_leaves_the_others_alone(both_broken):
    rig = both_broken
    rig.restart(alerts=DROP | {"models": {"a": {"reference": 0.75}}})
    send(rig, 4000, a=0.75, b=0.75)
    assert open_models(rig) == ["b"]
    send(rig, 3000, a=0.6, b=0.9)
    assert open_models(rig) == ["a"]
    assert rig.pool.open_alerts()[0]["reference"] == 0.75


def test_a_silenced_model_keeps_its_reference(both_broken):
    rig = both_broken
    rig.restart(alerts=DROP | {"models": {"a": {"enabled": False}}})
    assert (rig.alerts[-1]["model"], rig.alerts[-1]["reason"]) == ("a", "disabled")
    send(rig, 10_000, a=0.75, b=0.75)
    assert open_models(rig) == ["b"]
    rig.restart()
    send(rig, 500, a=0.75)
    assert open_models(rig) == ["a", "b"]
    assert rig.alerts[-1]["reference"] == pytest.approx(0.9, abs=0.015)


def test_a_models_own_limits_override_the_tables():
    models = {"a": {"below": 0.9}, "b": {"below": 0.9, "min_per_class": 5000}}
    rig = Rig(alerts={"models": models}, **BY_MODEL)
    send(rig, 2000, a=0.7, b=0.7, c=0.5)
    assert open_models(rig) == ["a"]


def test_a_models_reference_does_not_page_for_a_segment_that_was_always_lower():
    rig = Rig(alerts=DROP | {"models": {"default": {"reference": 0.85}}})
    for _ in range(20):
        rig.pairs(450, 0.9, segment={"country": "fi"})
        rig.pairs(100, 0.65, segment={"country": "br"})
    assert rig.alerts == []


def test_a_replaced_models_alert_resolves_once_others_have_gone_on_without_it():
    rig = Rig(alerts={"below": 0.8}, **BY_MODEL)
    rig.pairs(1000, 0.5, model="old")
    before = rig.publish()
    for _ in range(24):
        rig.pairs(20, 0.9, model="new", gap=HOUR // 10)
    assert open_models(rig) == ["old"]
    for _ in range(8):
        rig.pairs(20, 0.9, model="new", gap=HOUR // 10)
        rig.publish()
    assert [(it["state"], it.get("reason")) for it in rig.alerts[1:]] == [("resolved", "idle")]
    assert [update for update in rig.updates if update["model"] == "old"][-1] == before
    rig.take([Record(LABEL, 0, rig.now, b"%d" % n, positive=True) for n in range(100)])
    assert open_models(rig) == []
    rig.pairs(200, 0.5, model="old")
    assert open_models(rig) == ["old"]


def test_a_pause_in_all_pairs_or_a_thin_model_is_not_idle():
    rig = Rig(alerts={"below": 0.8, "label_silence": "1h"}, **BY_MODEL)
    rig.pairs(200, 0.3, model="thin", gap=HOUR // 2)
    rig.pairs(200, 0.3, model="dense")
    rig.now += 3 * DAY
    rig.pairs(10, 0.9, model="other")
    assert open_models(rig) == ["dense", "thin"]
    for _ in range(40):
        rig.pairs(10, 0.9, model="other", gap=30 * SECOND)
    assert open_models(rig) == ["thin"]


@pytest.mark.parametrize("pooled_size", [None, 100])
def test_a_model_that_no_partition_holds_any_longer_leaves_the_pool(pooled_size):
    """As after a time with `output.pooled = false`, in which it retired."""
    rig = Rig(alerts={"below": 0.8}, window={"size": 100, "pooled_size": pooled_size}, **BY_MODEL)
    rig.pairs(400, 0.4, model="old")
    for processor in rig.processors:
        processor.open_windows.by_name.clear()
        processor.greet_pool(send_holdings=True)
        rig.feed(processor.drain().reports)
    assert (rig.retired, rig.alerts[-1]["reason"]) == ([WindowName("old")], "retired")
    assert rig.stored.windows_records() == {}


def load(tmp_path, text):
    (tmp_path / "worker.toml").write_text(text)
    return load_settings(tmp_path / "worker.toml").alerts


def test_a_model_may_be_named_in_the_environment_or_with_dots(tmp_path, monkeypatch):
    monkeypatch.setenv("AUC_WORKER__ALERTS__MODELS__fraud:3__ENABLED", "false")
    text = '[alerts.models."fraud:3"]\nbelow = 0.7\n[alerts.models.churn.v2]\ndrop = 0.1'
    alerts = load(tmp_path, text)
    assert (alerts.limits("fraud:3").below, alerts.limits("fraud:3").enabled) == (0.7, False)
    assert (alerts.limits("churn.v2").drop, alerts.limits("churn").drop) == (0.1, None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[alerts.models.a]\nbellow = 0.7", "did you mean alerts.models.a.below"),
        ("[alerts.models.a]\nbelow = 7", "alerts.models.a.below: must be less than 1"),
        ("[alerts.models.a]\nreference = 0.7", "set drop too"),
        ("[alerts.models.a]\nmatch_drop = 0.7", r"set it under \[alerts\]"),
        ("[alerts.models]\nbelow = 0.7", "a table for each model"),
        ("output.pooled = false\n[alerts.models.a]\nbelow = 0.7", "remove output.pooled"),
        ("output.pooled = false\nwindow.pooled_size = 5", "remove output.pooled"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, words):
    with pytest.raises(UsageError, match=words):
        load(tmp_path, text)
