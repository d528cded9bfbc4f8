"""What an alert says as it resolves is true, whether the model or the config has changed."""

import pytest

from tests.pool.rig import DAY, HOUR, Rig
from tests.pool.test_forecast import SIZE, Late
from worker.core.record import LABEL, PREDICTION, Record

BY_MODEL = {"predictions": {"model": "model"}}


def broken(**alerts):
    rig = Rig(alerts=alerts)
    rig.pairs(6000, 0.9)
    rig.pairs(2500, 0.7)
    return rig


def cycle(rig):
    fired, resolved = rig.alerts
    assert (fired["state"], resolved["state"]) == ("firing", "resolved")
    return fired, resolved


def moved(fired, resolved, form=".3f"):
    now, then = resolved["threshold"], fired["threshold"]
    return f"The limit is now {now:{form}}, and was {then:{form}} when it fired."


def test_a_larger_drop_is_no_recovery():
    rig = broken(drop=0.05)
    rig.restart(alerts={"drop": 0.3})
    rig.pairs(1500, 0.7)
    fired, resolved = cycle(rig)
    auc, reference = resolved["auc"], resolved["reference"]
    assert reference - auc == pytest.approx(0.2, abs=0.04)
    assert resolved["message"].startswith(
        f"The AUC is {auc:.3f}, {reference - auc:.3f} under its reference level of "
        f"{reference:.3f}, which is within the 0.3 allowed, on "
    )
    assert moved(fired, resolved) in resolved["message"]


def test_a_lower_reference_is_no_recovery():
    rig = broken(drop=0.05)
    rig.restart(alerts={"drop": 0.05, "reference": 0.6})
    rig.pairs(1500, 0.7)
    fired, resolved = cycle(rig)
    assert "at or above its reference level of 0.600" in resolved["message"]
    assert moved(fired, resolved) in resolved["message"]


def test_a_lower_limit_is_no_recovery():
    rig = broken(below=0.85)
    rig.restart(alerts={"below": 0.6})
    rig.pairs(1500, 0.7)
    message = cycle(rig)[1]["message"]
    assert "at or above the limit of 0.6, on" in message
    assert "The limit is now 0.600, and was 0.850 when it fired." in message


@pytest.mark.parametrize("alerts", [{"below": 0.85}, {"drop": 0.05}, {"sudden_drop": 0.05}])
def test_a_recovery_claims_no_change_of_the_limit(alerts):
    rig = broken(**alerts)
    rig.pairs(4000, 0.9)
    assert "limit is now" not in cycle(rig)[1]["message"]


def test_a_larger_sudden_drop_is_no_recovery():
    rig = broken(sudden_drop=0.05)
    rig.restart(alerts={"sudden_drop": 0.35})
    rig.pairs(1500, 0.7)
    fired, resolved = cycle(rig)
    assert resolved["message"].startswith(
        "The latest pairs no longer show a clear fall of over 0.35 from the reference level of "
        f"{resolved['reference']:.3f}. The AUC of the last {resolved['pairs']} is "
        f"{resolved['auc']:.3f}."
    )
    assert moved(fired, resolved) in resolved["message"]


def test_a_sudden_drop_whose_only_reference_is_removed_resolves():
    rig = Rig(alerts={"sudden_drop": 0.05, "reference": 0.9})
    rig.pairs(1000, 0.5)
    assert "earlier" not in rig.alerts[0]["message"]
    rig.restart(alerts={"sudden_drop": 0.05})
    rig.pairs(1000, 0.5)
    resolved = cycle(rig)[1]
    assert (resolved["reason"], "reference" in resolved["message"]) == ("disabled", True)


def test_a_larger_forecast_drop_is_no_recovery():
    late = Late().run(8 * SIZE).run(SIZE, spread=0.8)
    late.rig.restart(alerts={"forecast_drop": 0.6})
    fired, resolved = cycle(late.run(SIZE // 2, spread=0.8).rig)
    fall, reference = resolved["reference"] - resolved["forecast"], resolved["reference"]
    assert fall > 0.1
    assert f"{fall:.3f} under its reference level of {reference:.3f}" in resolved["message"]
    assert moved(fired, resolved) in resolved["message"]


def test_a_forecasts_set_reference_is_not_called_that_of_the_labels():
    late = Late(alerts={"forecast_drop": 0.05, "reference": 0.8})
    (fired,) = late.run(8 * SIZE).run(SIZE, spread=0.5).rig.alerts
    assert "under its reference level of 0.800." in fired["message"]


def hours(rig, count, labelled):
    """100 predictions an hour, of which this many get a label."""
    for _ in range(count):
        records = []
        for number in range(100):
            rig.now, id = rig.now + HOUR // 100, next(rig.ids)
            records.append(Record(PREDICTION, 0, rig.now, id, score=number))
            if number < labelled:
                records.append(Record(LABEL, 0, rig.now, id, positive=number % 2))
        rig.take(records)


@pytest.mark.parametrize("labelled", [0, 100])
def test_a_longer_label_silence_is_no_label(labelled):
    rig = Rig(alerts={"label_silence": "3h"})
    hours(rig, 2, 100)
    hours(rig, 5, 0)
    if not labelled:
        rig.restart(alerts={"label_silence": "1d"})
    hours(rig, 1, labelled)
    resolved = cycle(rig)[1]
    if labelled:
        assert (
            f"no longer overdue: the newest is of {resolved['newest_label']}."
            in (resolved["message"])
        )
    else:
        assert "with no label, but the limit is now 1d." in resolved["message"]


def test_a_larger_match_drop_is_no_recovery():
    rig = Rig(join={"max_delay": "2h"}, alerts={"match_drop": 0.05})
    hours(rig, 12, 100)
    hours(rig, 12, 55)
    rig.restart(alerts={"match_drop": 0.99})
    hours(rig, 6, 55)
    fired, resolved = cycle(rig)
    assert resolved["match_rate"] < 0.6
    assert moved(fired, resolved, ".1%") in resolved["message"]


def test_a_larger_share_of_dead_letters_is_no_recovery():
    def send():
        dead, records = rig.processors[0].decoded[0]
        rig.processors[0].decoded[0] = dead + 30, records + 100
        rig.pairs(1, 0.9)

    rig = Rig(1, alerts={"dead_letters": 0.2})
    send()
    rig.restart(alerts={"dead_letters": 0.9})
    send()
    assert cycle(rig)[1]["message"].startswith(
        "Now 30 of the latest 100 predictions are dead letters. "
        "The limit is now 90.0%, and was 20.0% when it fired."
    )


@pytest.mark.parametrize("reason", ["disabled", "retired"])
def test_an_end_with_no_evidence_names_the_window_and_claims_no_recovery(reason):
    rig = Rig(alerts={"below": 0.8}, window={"size": 500, "retire_after": "1d"}, **BY_MODEL)
    rig.pairs(1000, 0.5, model="old", segment={"country": "fi"})
    if reason == "disabled":
        rig.restart(alerts={"below": 0.8, "models": {"old": {"enabled": False}}})
    rig.now += DAY + 1
    rig.pairs(10, 0.9, model="new")
    assert sorted(it["message"].partition(": ")[0] for it in rig.alerts) == [
        *["Model 'old'"] * 2,
        *["Model 'old', country = 'fi'"] * 2,
    ]
    for resolved in rig.alerts[2:]:
        assert resolved["reason"] == reason
        assert "That is no sign of a recovery." in resolved["message"]
