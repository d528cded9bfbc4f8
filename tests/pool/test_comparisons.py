"""Comparisons: their figures, their verdicts, their alert and their stored state."""

from itertools import pairwise
from math import log, sqrt

import numpy as np
import pytest

from auc_engine import compare_auc
from benchmarks.alerts.rollouts import (
    COMPARISON,
    MODELS,
    ROUTES,
    Rollout,
    first_verdict,
    records_of,
    users_of,
)
from tests import traffic
from tests.comparison_audit import Event, check_comparisons, figures
from tests.core.driver import decoded
from tests.oracle import DAY, SECOND, Oracle, Rules, merge
from tests.pool.rig import START, Rig
from tests.pool.schemas import UPDATE
from tests.state.journalled import commit, restore
from worker.config import Settings
from worker.core.pool.comparison import window
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record

NAMED = {"predictions": {"model": "model"}}


class Trial(Rig):
    def __init__(self, partitions=2, margin=0.0, **tables):
        comparisons = {"rollout": COMPARISON["rollout"] | {"margin": margin}}
        tables = {"comparisons": comparisons, "output": {"every": 10**9}} | NAMED | tables
        super().__init__(partitions, **tables)
        self.sent, self.users = 0, users_of(self.rng)

    def draw(self, events, rollout):
        drawn = rollout.draw(self.rng, self.sent, events, self.users)
        self.sent += events
        return drawn, records_of(self.sent - events, *drawn)

    def run(self, events, rollout):
        drawn, records = self.draw(events, rollout)
        self.take(records)
        return drawn

    def compared(self):
        return [it for it in self.updates if it["scope"] == "comparison"]

    def last(self):
        self.publish()
        UPDATE.validate(self.compared()[-1])
        return self.compared()[-1]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(window, "BLOCK_SIZE", 1000)
    monkeypatch.setattr(window, "BLOCKS_HELD", 3)


def shadow_routes(rng):
    models = rng.sample(MODELS, rng.randint(1, 2))
    return [{"model": it, "weight": rng.choice([1.0, 4.0])} for it in models]


def split_routes(rng):
    return [{"model": rng.choices(MODELS, [4, 1])[0], "weight": rng.choice([1.0, 4.0])}]


@pytest.mark.parametrize("routes", [shadow_routes, split_routes])
@pytest.mark.parametrize("join", [{}, {"settle": True}, {"on_timeout": "negative"}], ids=str)
def test_messy_traffic_gives_the_oracles_figures_through_restarts(routes, join, tmp_path):
    rules = Rules(max_delay=30 * SECOND, grace=5 * SECOND, size=50, model="model", **join)
    trial, journal = Trial(1, **traffic.config_of(rules)), []
    records = merge(*traffic.messy(1200, rules, routes=routes))
    for start in range(0, len(records), 400):
        state = restore(trial.settings, journal, tmp_path / str(start))
        state.processor.greet_pool(send_holdings=False)
        state.processor.take([decoded(it) for it in records[start : start + 400]])
        state.processor.report()
        trial.feed(state.processor.drain().reports)
        commit(state, journal)
        trial.restart()
    trial.last()
    check_comparisons(trial.updates, COMPARISON, [Oracle(rules).take(*records)])


@pytest.mark.parametrize("order", ["012", "021", "102", "120", "201", "210", "days apart"])
@pytest.mark.parametrize("settle", [False, True])
def test_shadow_is_paired_whichever_comes_first(order, settle):
    trial = Trial(join={"settle": settle})
    (labels, scores, _), records = trial.draw(3000, Rollout(0.02))
    scores[:, :5] = 0
    for record in records[:15]:
        record.score = 0
    if order == "days apart":  # as when the challenger scores in a nightly batch
        late = records[1::3]
        for record in late:
            record.time_ms += DAY
        trial.take([it for it in records if it.route != ROUTES[1]] + late)
    else:
        trial.take([records[at + int(n)] for at in range(0, len(records), 3) for n in order])
    for processor in trial.processors:
        processor.expire_all()
    last, delong = trial.last(), compare_auc(labels, scores[1], scores[0])
    assert (last["design"], last["events"], last["verdict"]) == ("paired", 3000, "better")
    assert last["difference"] == pytest.approx(delong.difference)
    size, (low, high) = labels.sum() * (~labels).mean(), last["confidence_interval"]
    errors = sqrt((1 + 75 / size) * log((1 + size / 75) / 0.05**2))
    assert (high - low) / 2 == pytest.approx(errors * delong.difference / delong.z, rel=0.12)


def test_events_that_only_one_model_scored_in_shadow_do_not_count():
    trial = Trial()
    labels, scores, _ = trial.run(8000, Rollout(times_out=True))
    both, last = ~np.isnan(scores[1]), trial.last()
    pooled = {it["model"]: it["auc"] for it in trial.updates if it["scope"] == "pooled"}
    assert pooled["new"] > pooled["old"] + 0.05
    assert (last["events"], last["verdict"]) == (both.sum(), "undecided")
    expected = compare_auc(labels[both], scores[1, both], scores[0, both]).difference
    assert last["difference"] == pytest.approx(expected)


@pytest.mark.parametrize("delay", [0, 40_000 * SECOND])
def test_a_worse_canary_that_gets_the_easy_hours_is_found_worse(delay):
    """Labels come after up to this long, so those that come together are of any time."""
    trial, records = Trial(), []
    for auc, share in (0.7, 1e-9), (0.7, 0.03), (0.9, 0.5), (0.7, 0.03):
        records += trial.draw(8000, Rollout(-0.06, share, auc, positives=0.5))[1]
    for label in (it for it in records if it.kind == LABEL):
        label.time_ms += round(delay * trial.rng.random())
    trial.take(sorted(records, key=lambda it: it.time_ms))
    last = trial.last()
    assert (last["design"], last["verdict"], last["warnings"]) == ("split", "worse", [])
    assert last["confidence_interval"][0] < -0.06 < last["confidence_interval"][1]
    assert "better" not in {it["verdict"] for it in trial.compared()}


def test_a_split_by_request_is_compared_though_each_has_many_items():
    trial = Trial()
    (labels, scores, users), _ = trial.draw(20_000, Rollout(-0.1))
    scores[np.arange(20_000) // 200 % 2, np.arange(20_000)] = np.nan
    records = records_of(0, labels, scores, users)
    for record in records:
        record.time_ms = START + (record.time_ms - START) // 200_000 * SECOND
    trial.take(records)
    assert (trial.last()["events"], trial.last()["verdict"]) == (19_600, "worse")


@pytest.mark.parametrize("step_ms", [DAY, 0], ids=["dates", "no times"])
def test_coarse_times_still_keep_the_easy_days_apart(step_ms):
    trial = Trial(1)
    for day, (auc, share) in enumerate([(0.7, 1e-9), (0.7, 0.05), (0.9, 0.5), (0.7, 0.05)]):
        _, records = trial.draw(8000, Rollout(-0.06, share, auc, positives=0.5))
        for record in records:
            record.time_ms = step_ms and START + day * step_ms
        trial.take(records)
    assert trial.last()["verdict"] == "worse"
    assert trial.last()["difference"] == pytest.approx(-0.06, abs=0.02)


def test_a_model_is_not_compared_with_one_of_earlier_dates():
    trial = Trial(1)
    for day, (auc, share) in enumerate([(0.6, 1e-9), (0.6, 1e-9), (0.9, 1), (0.9, 1)]):
        _, records = trial.draw(1000, Rollout(0, share, auc))
        for record in records:
            record.time_ms = START + day * DAY
        trial.take(records)
    assert (trial.last()["events"], len(trial.last()["warnings"])) == (0, 1)


@pytest.mark.parametrize("step_ms", [DAY, 0], ids=["dates", "no times"])
def test_models_that_take_turns_by_the_day_are_not_compared(step_ms):
    trial = Trial(1)
    for day, (auc, share) in enumerate([(0.6, 1e-9), (0.9, 1)] * 2):
        _, records = trial.draw(1280, Rollout(0, share, auc))
        for record in records:
            record.time_ms = step_ms and START + day * step_ms
        trial.take(records)
    assert (trial.last()["events"], len(trial.last()["warnings"])) == (0, 1)


@pytest.mark.parametrize("days", [0, 20])
def test_a_few_corrections_of_the_rarer_class_take_a_promotion_back(days):
    trial = Trial(1, join={"max_delay": "30d"}, alerts={"label_silence": "1h"})
    labels, scores, _ = trial.run(30_000, Rollout(0.1, auc=0.8, positives=0.005))
    assert trial.last()["verdict"] == "better"
    missed = np.argsort(np.where(labels, np.inf, scores[1] - scores[0]))[:150]
    for count, number in enumerate(missed.tolist()):
        time_ms = START + trial.sent * SECOND + count * days * DAY // 150
        trial.take([Record(LABEL, 0, time_ms, b"%d" % number, positive=True)])
        last = trial.last()
        low, high = last["confidence_interval"]
        assert low < last["difference"] < high
        labels[number] = True
    assert last["difference"] == pytest.approx(compare_auc(labels, *scores[::-1]).difference)
    assert last["verdict"] == "worse"


def test_it_warns_of_few_users_and_of_busy_ones_who_fare_otherwise():
    trial = Trial()
    (labels, scores, _), _ = trial.draw(3000, Rollout(0.05))
    trial.take(records_of(0, labels, scores, 1 + np.arange(3000) % 20))
    assert trial.last()["confidence_interval"] is None
    assert "and it has about 20." in trial.last()["warnings"][0]

    trial = Trial()
    (labels, scores, _), _ = trial.draw(12_000, Rollout(0.05, positives=0.5))
    is_busy = np.arange(12_000) % 4 > 0
    users = np.where(is_busy, 1 + np.arange(12_000) % 7, 100 + np.arange(12_000))
    trial.take(records_of(0, labels, np.where(is_busy, scores[::-1], scores), users))
    assert trial.last()["verdict"] == "better"
    assert "With every event in full the difference is -0.02" in trial.last()["warnings"][0]


def test_it_warns_of_labels_that_come_a_class_at_a_time():
    trial = Trial(1)
    trial.run(33_000, Rollout(positives=0))
    trial.run(200, Rollout(positives=1))
    assert trial.last()["warnings"][0].startswith("It leaves out 32,768 events")


def test_a_long_pause_loses_no_evidence():
    trial = Trial()
    trial.run(3000, Rollout(-0.05))
    trial.sent += 30 * DAY // SECOND
    trial.take([Record(PREDICTION, 0, START + trial.sent * SECOND, b"0", route=b"other")])
    trial.run(100, Rollout(-0.05))
    assert (trial.last()["events"], trial.last()["verdict"]) == (3100, "worse")


def test_worse_stands_while_the_edge_wavers_and_ends_with_its_alert():
    trial = Trial()
    while not trial.alerts:
        trial.run(100, Rollout(-0.02))
    trial.run(trial.sent, Rollout(0.005))
    low, high = trial.last()["confidence_interval"]
    assert 0 > high > trial.last()["difference"] > (low + high) / 2
    assert (trial.last()["verdict"], len(trial.alerts)) == ("worse", 1)
    trial.run(trial.sent, Rollout(0.03))
    assert trial.events() == [("worse", "firing"), ("worse", "resolved")]
    last_worse = [it["events"] for it in trial.compared() if it["verdict"] == "worse"][-1]
    assert last_worse < trial.alerts[-1]["events"] < 1.1 * last_worse


def test_models_that_never_score_together_get_a_warning_and_no_verdict():
    trial = Trial()
    trial.run(3000, Rollout(canary=1e-9, auc=0.6))
    trial.publish()
    assert not trial.compared()
    trial.run(3000, Rollout(canary=1))
    last = trial.last()
    assert last["verdict"] == "undecided"
    assert "seldom scored at the same times" in last["warnings"][0]


def test_a_split_by_user_is_wrong_less_often_with_users_named():
    class Lumpy(Rollout):
        def draw(self, rng, start, count, users):
            users = users | {"activity": np.where(np.arange(5000) < 80, 1 / 80, 0)}
            labels, scores, user = super().draw(rng, start, count, users)
            return labels, scores, user * is_named

    wrong = {}
    for is_named in False, True:
        lumpy = Lumpy(canary=0.5, positives=0.5, has_users=True)
        verdicts = [first_verdict(np.random.default_rng(n), lumpy, 10_000)[0] for n in range(10)]
        wrong[is_named] = 10 - verdicts.count("undecided")
    assert wrong[False] >= 3
    assert wrong[True] == 0


def test_one_user_can_neither_make_a_verdict_nor_hide_one():
    for gain, verdict in (0, "undecided"), (0.05, "better"):
        trial = Trial()
        (labels, scores, users), _ = trial.draw(10_000, Rollout(gain, has_users=True))
        bot = slice(3000, 7000)
        users[bot], scores[1, bot] = 7, -scores[1, bot]
        trial.take(records_of(0, labels, scores, users))
        assert trial.last()["verdict"] == verdict
        assert not trial.alerts


@pytest.mark.parametrize(
    ("gain", "margin", "verdict"),
    [
        (0.03, 0.01, "better"),
        (0, 0.02, "no_worse"),
        (-0.02, 0.02, "undecided"),
        (-0.05, 0.02, "worse"),
    ],
)
def test_verdicts_go_by_the_margin_and_worse_is_an_alert(gain, margin, verdict):
    trial = Trial(margin=margin)
    trial.run(6000, Rollout(gain))
    assert trial.last()["verdict"] == verdict
    assert trial.events() == [("worse", "firing")] * (verdict == "worse")


def test_identical_models_are_no_worse_and_a_perfect_one_is_better():
    for perfect, verdict in (0, "no_worse"), (100, "better"):
        trial = Trial(margin=0.02)
        (labels, scores, users), _ = trial.draw(4000, Rollout())
        trial.take(
            records_of(0, labels, np.array([scores[0], scores[0] + perfect * labels]), users)
        )
        assert trial.last()["verdict"] == verdict


def test_the_verdict_and_the_alert_do_not_depend_on_when_it_publishes_or_restarts(small_blocks):
    calm, hectic = Trial(), Trial()
    _, records = calm.draw(6000, Rollout(-0.012))
    calm.take(records)
    for start in range(0, len(records), 99):
        hectic.take(records[start : start + 99])
        hectic.publish()
        hectic.restart()

    def turns(trial):
        changes = [b for a, b in pairwise(trial.compared()) if a["verdict"] != b["verdict"]]
        return [it | {"sequence": 0} for it in (*changes, trial.last())]

    assert turns(hectic) == turns(calm)
    assert hectic.alerts == calm.alerts
    (alert,) = calm.alerts
    assert (alert["model"], alert["segment"]) == ("new", {"comparison": "rollout"})
    assert alert["events"] == turns(calm)[0]["events"]
    assert alert["message"].startswith(
        "Model 'new', comparison = 'rollout': The challenger is worse"
    )


def test_blocks_are_averaged_by_their_information_in_a_bounded_journal(small_blocks):
    trial, sizes, differences, weights = Trial(), [], [], []
    for number in range(30):
        labels, scores, _ = trial.run(1000, Rollout(0.02, 0.5, positives=0.5))
        sizes.append(sum(map(len, trial.stored.journal.values())))
        is_new = np.isnan(scores[0])
        rows = zip(is_new.tolist(), np.nansum(scores, 0), labels.tolist(), strict=True)
        events = [Event({MODELS[m]: s}, y, 1, t, None) for t, (m, s, y) in enumerate(rows)]
        differences.append(figures(events, MODELS, "split")["difference"])
        weights.append(1 / (1 / np.bincount(2 * is_new + labels)).sum())
        if number % 7 == 0:
            trial.restart()
    assert trial.last()["events"] == 30_000
    assert trial.last()["difference"] == pytest.approx(
        np.average(differences, weights=weights), abs=3e-4
    )
    assert max(sizes[20:]) < 1.2 * max(sizes[:10])


def test_corrections_count_while_their_events_are_held_and_later_ones_warn(small_blocks):
    trial = Trial()

    def reverse(labels, first):
        time_ms = START + trial.sent * SECOND
        ids = (b"%d" % n for n in range(first, first + len(labels)))
        pairs = zip(ids, (~labels).tolist(), strict=True)
        trial.take([Record(LABEL, 0, time_ms, id, positive=label) for id, label in pairs])

    labels, _, _ = trial.run(2500, Rollout(0.05))
    before = trial.last()
    reverse(labels, 0)
    trial.restart()
    after = trial.last()
    assert (before["verdict"], after["verdict"], after["warnings"]) == ("better", "worse", [])
    assert after["difference"] == pytest.approx(-before["difference"])
    trial.run(4000, Rollout(0.05))
    reverse(~labels[:300], 0)
    assert trial.last()["warnings"][0].startswith("It lacks 300 corrections")


def test_a_shadow_that_becomes_a_canary_starts_again_and_retries_do_not_turn_it_back():
    trial = Trial()
    trial.run(3000, Rollout(-0.05))
    for retries in 10, 10, 10, 10, 10, 800, 10, 10, 10, 10:
        trial.run(1000, Rollout(canary=0.3))
        trial.run(retries, Rollout())
    designs = [it["design"] for it in trial.compared()]
    assert designs == sorted(designs)
    assert (trial.last()["design"], trial.last()["verdict"]) == ("split", "undecided")
    assert 6000 < trial.last()["events"] < 10_000
    assert [it.get("reason") for it in trial.alerts] == [None, "restarted"]


def test_its_alert_ends_after_a_rollback_and_its_last_event_stays_behind():
    trial = Trial(alerts={"label_silence": "10m"})
    trial.run(3000, Rollout(-0.05))
    rolled_back = trial.last()["last_event"]
    trial.run(3000, Rollout(canary=1e-9))
    assert [it.get("reason") for it in trial.alerts] == [None, "idle"]
    assert trial.last()["last_event"] == rolled_back < trial.last()["time"]


@pytest.mark.parametrize("role", ["champion", "challenger"])
def test_another_model_starts_it_again_and_another_margin_does_not(role):
    trial = Trial()
    trial.run(3000, Rollout(-0.05))
    trial.last()
    trial.restart(comparisons={"rollout": COMPARISON["rollout"] | {"margin": 0.2}})
    assert (trial.last()["verdict"], trial.last()["events"]) == ("no_worse", 3000)

    tables = {"comparisons": {"rollout": COMPARISON["rollout"] | {role: "third"}}}
    trial.restart(**tables)
    trial.run(500, Rollout())  # from workers that still have the old config
    trial.publish()
    assert trial.alerts[-1]["reason"] == "disabled"
    assert [it.kind for it in trial.retired] == ["comparison"]
    assert all(it["scope"] != "comparison" for it in trial.pool.latest_updates())
    trial.processors = [
        Processor(Settings.model_validate(trial.tables | tables), n) for n in (0, 1)
    ]
    _, records = trial.draw(200, Rollout())
    for record in records:
        is_replaced = record.kind == PREDICTION and record.route == ROUTES[role == "challenger"]
        record.route = b"third" if is_replaced else record.route
    trial.take(records)
    assert (trial.last()[role], trial.last()["events"]) == ("third", 200)


def test_predictions_that_were_waiting_to_settle_before_it_was_configured_stay_out(tmp_path):
    trial, journal = Trial(1, join={"settle": True}), []
    _, records = trial.draw(600, Rollout())
    without = Settings.model_validate(trial.tables | {"comparisons": {}})
    for number, (settings, part) in enumerate(
        [(without, records[:901]), (trial.settings, records[901:])]
    ):
        state = restore(settings, journal, tmp_path / str(number))
        state.processor.take(part)
        commit(state, journal)
    trial.processors = [state.processor]
    state.processor.expire_all()
    assert (trial.last()["design"], trial.last()["events"]) == ("paired", 299)


def test_each_of_several_has_its_own_evidence():
    swapped = {"champion": "new", "challenger": "old"}
    trial = Trial(comparisons=COMPARISON | {"back": swapped}, window={"max_windows": 1})
    trial.run(3000, Rollout(0.05))
    trial.publish()
    last = {it["name"]: it for it in trial.compared()}
    assert last["back"]["difference"] == pytest.approx(-last["rollout"]["difference"])
    assert (last["rollout"]["verdict"], last["back"]["verdict"]) == ("better", "worse")
