"""`output.metrics` in the pool, and `alerts.ranges`."""

import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from benchmarks.alerts.classes import RANGES, ads, at_the_limit, names, tickets, with_bots
from benchmarks.alerts.traffic import Run
from tests.outside import of_two_classes, within_users
from tests.pool.rig import Rig
from tests.pool.schemas import UPDATE
from worker.config import Settings
from worker.config.alerts import RangedMetric
from worker.config.settings import MetricName
from worker.core.findings.metrics import costly_passes, null_losses
from worker.core.metrics import METRICS

OF_TWO_CLASSES = [it for it in get_args(MetricName) if it != "ovo_auc"]


class Clicks(Rig):
    sent = 0

    def run(self, count, factor=1.0, rate=0.1):
        events = ads(self.rng, count, self.sent, rate=rate, factor=factor)
        events.users = self.rng.integers(1, 40, count) if self.settings.predictions.user else None
        self.take(events.records(self.sent))
        self.sent += count
        return events


def test_each_name_in_the_config_is_a_metric():
    assert {*get_args(MetricName), *get_args(RangedMetric)} <= {it.name for it in METRICS}


@pytest.mark.parametrize("window", [{"pooled_size": 2000}, {"half_life": "1000s"}])
def test_pooled_metrics_equal_outside_ones_also_after_a_restart(window):
    output = {"metrics": OF_TWO_CLASSES, "max_fpr": 0.1}
    rig = Clicks(predictions={"user": "user"}, window=window, output=output)
    events = rig.run(3000)
    before = rig.publish()
    rig.restart(output=output | {"max_fpr": 0.2})
    after = rig.publish()
    UPDATE.validate(after)
    weights = 2 ** (np.arange(3000) / 1000) if "half_life" in window else np.ones(2000)
    held = [it[-len(weights) :] for it in (events.labels, events.scores, weights, events.users)]
    for update, rate in (before, 0.1), (after, 0.2):
        expected = of_two_classes(*held[:3], rate) | within_users(*held)
        assert {name: update[name] for name in expected} == pytest.approx(expected, rel=1e-10)


def test_a_model_whose_probabilities_double_keeps_its_auc_and_pages_once():
    rig = Clicks(window={"pooled_size": 5000}, alerts={"drop": 0.02, "ranges": RANGES})
    rig.run(15_000, rate=0.05)
    assert not rig.alerts
    rig.run(6000, factor=2, rate=0.05)
    rig.restart()
    rig.run(8000, rate=0.05)
    fired, resolved = rig.alerts
    assert (fired["alert"], fired["metric"], fired["threshold"]) == ("range", "calibration", 1.25)
    assert re.match(
        r"The calibration is 1\.\d+, above its range of 0.8 to 1.25, ", fired["message"]
    )
    assert (resolved["state"], resolved["metric"]) == ("resolved", "calibration")
    assert 0.8 <= resolved["value"] <= 1.25


def test_scores_that_double_past_one_still_page_and_a_finding_says_why_the_metric_is_null():
    rig = Clicks(alerts={"ranges": RANGES})
    rig.run(3000, rate=0.3)
    assert list(null_losses(rig.settings, [rig.publish()])) == []
    rig.run(3000, factor=2, rate=0.3)
    assert "The scores are not probabilities." in rig.alerts[0]["message"]
    (found,) = null_losses(rig.settings, [rig.publish()])
    assert found.text == "Some scores are outside 0 to 1, so calibration is null."


def test_each_metric_has_an_alert_of_its_own_in_one_incident():
    ranges = {
        "calibration": [2, 3],
        "log_loss": [0, 0.1],
        "precision": [0.9, 1],
        "recall": [0, 0.1],
    }
    ranges["user_auc"] = [0.95, 1]
    rig = Clicks(predictions={"threshold": 0.1, "user": "user"}, alerts={"ranges": ranges})
    rig.run(4000)
    assert sorted(it["metric"] for it in rig.alerts) == sorted(ranges)
    assert {it["incident"] for it in rig.alerts} == {1}
    latest = rig.publish()
    for alert in rig.alerts:
        assert alert["value"] == pytest.approx(
            latest[alert["metric"]], abs=5 * alert["standard_error"]
        )
    rig.restart(alerts={"ranges": {"recall": ranges.pop("recall")}})
    assert {it["metric"]: it["reason"] for it in rig.alerts[5:]} == dict.fromkeys(
        ranges, "disabled"
    )


def test_with_classes_a_model_that_grows_too_sure_of_itself_pages():
    run = Run(predictions={"classes": names(4)}, alerts={"ranges": {"log_loss": [0, 0.7]}})
    events = tickets(np.random.default_rng(0), 20_000, 4)
    assert not run.send(events[:10_000]).alerts
    sure = events.scores**8 / (events.scores**8).sum(axis=1, keepdims=True)
    assert [it["metric"] for it in run.send(replace(events, scores=sure)[10_000:]).alerts] == [
        "log_loss"
    ]


@pytest.mark.parametrize("metric", get_args(RangedMetric))
def test_a_metric_right_at_the_end_of_its_range_raises_nothing(metric):
    assert at_the_limit(np.random.default_rng(0), 0, metric)[0][-1] == 0


@pytest.mark.parametrize("has_an_early_one", [False, True])
def test_a_log_loss_that_rests_on_a_few_rare_positives_raises_nothing(has_an_early_one):
    """Its true value is 0.004. By luck it meets no positive, or one among its first pairs."""
    rig = Rig(alerts={"ranges": {"log_loss": [0.002, 0.0045]}})
    rig.send([has_an_early_one and number == 5 for number in range(2000)], [0.0005] * 2000)
    assert not rig.alerts


def test_a_log_loss_that_is_too_good_to_be_true_pages():
    rig = Rig(alerts={"ranges": {"log_loss": [0.1, 0.3]}})
    rig.send([0] * 900 + [1] * 100, [0.001] * 900 + [0.99] * 100)
    assert [(it["metric"], it["threshold"]) for it in rig.alerts] == [("log_loss", 0.1)]


def test_a_range_that_is_added_later_judges_the_pairs_that_are_held():
    rig = Clicks(predictions={"user": "user"})
    events = rig.run(2000, factor=0.3)
    rig.restart(alerts={"ranges": RANGES | {"user_auc": [0.95, 1]}})
    assert rig.publish()["calibration"] == pytest.approx(events.scores.sum() / events.labels.sum())
    rig.run(500, factor=0.3)
    assert sorted(it["metric"] for it in rig.alerts) == ["calibration", "user_auc"]


def test_bots_raise_nothing():
    assert with_bots(np.random.default_rng(0), 0)[0][-1] == 0


@pytest.mark.parametrize("metrics", [["ks"], ["average_precision"], ["ovo_auc"]])
def test_passes_over_a_long_window_draw_a_warning_whose_remedy_ends_it(metrics):
    def found(held, **output):
        predictions = {"classes": names(10) if metrics == ["ovo_auc"] else None}
        tables = {"window": {"pooled_size": held}, "output": {"metrics": metrics} | output}
        return costly_passes(
            Settings.model_validate(tables | {"predictions": predictions}), held, 12
        )

    assert found(5000) is None
    warning = found(5_000_000)
    assert warning.setting == "output.every"
    assert found(5_000_000, **dict(re.findall(r'output.(\w+) = "?(\w+)', warning.advice))) is None
