"""Classes through the join, the journal and the pool: their figures, and their alerts."""

from dataclasses import replace

import numpy as np
import orjson
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks.alerts.classes import blamed, names, one_class_falls, router, tickets
from tests.outside import of_classes, of_two_classes, within_users
from tests.pool.rig import Rig
from tests.pool.schemas import UPDATE
from tests.state.journalled import commit, compact, restore
from worker.config import Settings
from worker.core.findings.review import review
from worker.core.framing import frame, unframe
from worker.core.pool.records import write_record
from worker.core.pool.shard.shard import Shard
from worker.core.pool.stage import LocalPool, PoolStage
from worker.core.processor import Processor
from worker.core.record import FIRST_CLASS, LABEL, Record, pack_route
from worker.core.shuffle.batch import Batch, BatchWriter

JOINT = ["log_loss", "brier", "normalized_entropy", "ovo_auc"]
SHOPS = np.array([pack_route("default", {"shop": it}) for it in "abcd"], object)
MODELS = [pack_route(name, {}) for name in ("old", "new")]
COMPARED = {"comparisons": {"rollout": {"champion": "old", "challenger": "new"}}}


class Router(Rig):
    def __init__(self, width, predictions=(), **tables):
        super().__init__(predictions={"classes": names(width)} | dict(predictions), **tables)
        self.width, self.sent = width, 0

    def draw(self, count, **options):
        return tickets(self.rng, count, self.width, self.sent, **options)

    def run(self, events):
        for start in range(0, len(events), 500):
            self.take(events[start : start + 500].records(self.sent + start))
        self.sent += len(events)
        return events

    def last(self, scope="pooled", **fields):
        self.publish()
        wanted = {"scope": scope, "segment": {}} | fields
        update = [it for it in self.updates if wanted.items() <= it.items()][-1]
        UPDATE.validate(update)
        return update

    def fired(self):
        return [(it["alert"], it.get("class")) for it in self.alerts if it["state"] == "firing"]


def eighths(events):
    """Probabilities with many ties, which still add up to 1."""
    edges = np.rint(events.scores.cumsum(axis=1) * 8) / 8
    return replace(events, scores=np.diff(edges, prepend=0))


@pytest.mark.parametrize(
    ("window", "held"),
    [
        ({"size": 300}, 600),
        ({"pooled_size": 500}, 500),
        ({"duration": "400s"}, 401),
        ({"half_life": "100s"}, 1500),
    ],
)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_figures_equal_scikit_learns_through_corrections_and_restarts(window, held, is_weighted):
    rig = Router(5, {"segments": {"shop": "shop"}}, window=window, output={"metrics": JOINT})
    events = eighths(rig.draw(1500))
    events.routes, weights = (
        SHOPS[np.arange(1500) // 2 % 2],
        1.0 + is_weighted * (np.arange(1500) % 3),
    )
    events.labels[1400:][events.labels[1400:] == 0] = 1
    records = events.records(0)
    for record, weight in zip(records[::2], weights, strict=True):
        record.weight = weight
    for start in range(0, 3000, 700):
        rig.take(records[start : start + 700])
        rig.restart()
    wrong = np.arange(1200, 1500, 3)
    events.labels[wrong] = (events.labels[wrong] + 2) % 5
    now = int(events.times[-1])
    rig.take(
        [Record(LABEL, 0, now, b"%d" % it, label=FIRST_CLASS + events.labels[it]) for it in wrong]
    )
    rig.restart()

    weights *= 2 ** (np.arange(-1499, 1) / 100) if "half_life" in window else 1
    rows = np.arange(1500 - held, 1500)
    update = rig.last()
    expected, each = of_classes(events.labels[rows], events.scores[rows], weights[rows])
    assert {name: update[name] for name in expected} == pytest.approx(expected, rel=1e-11)
    assert [it["auc"] for it in update["classes"].values()] == pytest.approx(each, rel=1e-11)
    assert [it["positives"] for it in update["classes"].values()] == [
        *np.bincount(events.labels[rows])
    ]
    assert (update["positives"], update["negatives"]) == (held, 0)
    if "pooled_size" not in window:
        own = rows[rows % 2 == 1]
        (engine,) = [it for name, it in rig.processors[1].windows().items() if not name.segment]
        assert engine.auc == pytest.approx(
            roc_auc_score(
                np.eye(5)[events.labels[own]], events.scores[own], sample_weight=weights[own]
            )
        )
    own = np.flatnonzero(events.routes == SHOPS[1])
    update = rig.last(segment={"shop": "b"})
    own = own[-update["positives"] :]
    assert update["auc"] == pytest.approx(
        of_classes(events.labels[own], events.scores[own], weights[own])[0]["auc"]
    )


def test_an_absent_class_is_shown_and_left_out_and_other_metrics_are_means():
    metrics = ["ks", "h_measure", "average_precision", "user_auc"]
    rig = Router(4, {"user": "user"}, output={"metrics": metrics})
    events = rig.draw(900)
    events.users = rig.rng.integers(1, 9, 900)
    events = rig.run(events[events.labels != 2])
    update, ones = rig.last(), np.ones(len(events))
    assert update["classes"]["c2"] == {"auc": None, "confidence_interval": None, "positives": 0}
    columns = [(events.labels == it, events.scores[:, it], ones) for it in (0, 1, 3)]
    each = [of_two_classes(*it) | within_users(*it, events.users) for it in columns]
    for name in "auc", *metrics:
        assert update[name] == pytest.approx(np.mean([it[name] for it in each]))


@pytest.mark.parametrize(("width", "skew"), [(2, 0), (4, 0), (12, 1)])
def test_the_means_interval_is_as_wide_as_its_spread(width, skew):
    rig = Router(width, window={"pooled_size": 3000})
    rig.run(rig.draw(4000, skew=skew))
    low, high = rig.last()["confidence_interval"]
    runs = [rig.draw(3000, skew=skew) for _ in range(150)]
    ranks = [it.scores.argsort(0).argsort(0)[np.arange(3000), it.labels] for it in runs]
    sizes = np.array([np.bincount(it.labels) for it in runs])
    sums = np.array([np.bincount(it.labels, own) for it, own in zip(runs, ranks, strict=True)])
    aucs = ((sums - sizes * (sizes - 1) / 2) / sizes / (3000 - sizes)).mean(axis=1)
    assert (high - low) / 2 == pytest.approx(1.96 * aucs.std(), rel=0.25)


def late_and_corrected(rng, width, models):
    """Records whose labels come before and after, some twice, for each model in turn."""
    events, records = tickets(rng, 1200, width), []
    events.users = rng.integers(0, 50, 1200)
    for route in models:
        scores = (events.scores + rng.random(events.scores.shape)).round(1) - 1
        scores[::2] = scores[::2].astype(np.float32)  # which are stored in less room
        records += replace(events, scores=scores, routes=np.full(1200, route, object)).records(0)[
            ::2
        ]
    for number, time in enumerate(events.times.tolist()):
        for delay in rng.integers(-30, 230, rng.choice([0, 1, 1, 2])).tolist():
            label = FIRST_CLASS + rng.integers(width)
            records.append(Record(LABEL, 0, time + 1000 * delay, b"%d" % number, label=label))
    return sorted(records, key=lambda it: it.time_ms)


@pytest.mark.parametrize(("width", "settle"), [(3, False), (3, True), (100, True)])
def test_restarts_and_spills_change_no_update(width, settle, tmp_path):
    predictions = {"classes": names(width), "model": "model"}
    join = {"max_delay": "200s", "grace": "5s", "settle": settle}
    tables = {
        "predictions": predictions,
        "join": join,
        "window": {"size": 50},
        "output": {"every": 25},
    }
    settings = Settings.model_validate(tables | COMPARED)
    records = late_and_corrected(np.random.default_rng(0), width, MODELS)
    whole, journal, pools = Processor(settings, 0), [], [LocalPool(settings, 1) for _ in "ab"]
    for number, start in enumerate(range(0, len(records), 400)):
        state = restore(settings, journal, tmp_path / str(number // 3))
        for processor, pool in zip((whole, state.processor), pools, strict=True):
            processor.take(records[start : start + 400])
            processor.report()
            pool.take(processor.output.reports)
            pool.publish_changed()
        assert commit(state, journal) == whole.drain().updates
        compact(journal)
    unbroken, broken = (
        [it | {"join": 0, "coverage": 0} for it in pool.pool.latest_updates()] for pool in pools
    )
    assert broken == unbroken
    assert [it["events"] > 500 for it in broken if it["scope"] == "comparison"] == [True]


def test_settling_gives_each_pair_its_last_label():
    rig = Router(70, join={"max_delay": "10s", "settle": True}, window={"size": 2000})
    events = rig.draw(1000)
    first = replace(events, labels=(events.labels + 1) % 70).records(0)
    rig.take(
        [
            it
            for three in zip(first[::2], first[1::2], events.records(0)[1::2], strict=True)
            for it in three
        ]
    )
    for processor in rig.processors:
        processor.expire_all()
    assert rig.last()["auc"] == pytest.approx(
        roc_auc_score(np.eye(70)[events.labels], events.scores)
    )


def test_the_shuffle_carries_scores_and_classes():
    records = late_and_corrected(np.random.default_rng(0), 100, MODELS)[:300]
    writer = BatchWriter(0, 0, 1, 0)
    writer.add(records)
    ((_, packed),) = writer.drain(1)
    fields = "kind", "score", "scores", "label", "user", "route"
    read = [[getattr(it, name) for name in fields] for it in Batch(packed, 0).peek(300)]
    assert read == [[getattr(it, name) for name in fields] for it in records]


@pytest.mark.parametrize(
    "alerts", [{"drop": 0.05}, {"drop": 0.01}, {"below": 0.8}, {"sudden_drop": 0.1}]
)
def test_one_class_of_twenty_that_falls_to_chance_is_named_in_one_page(alerts):
    run, _ = one_class_falls(np.random.default_rng(0), alerts, window=10_000)
    (page,) = run.pages()
    assert blamed(page) == ["c7"]
    assert page["causes"][0].keys() == {"class", "kind", "auc_change"}
    assert "from class 'c7', whose ranking got worse" in page["message"]
    assert {it.get("class") for it in run.alerts} <= {None, "c7"}


def test_when_all_classes_fall_none_is_blamed_and_none_has_an_alert_of_its_own():
    run, _ = one_class_falls(np.random.default_rng(0), {"drop": 0.02}, window=10_000, skill=0.5)
    (page,) = run.alerts
    assert page["causes"] == []
    assert page["message"].startswith("The mean AUC is ")
    assert "on 10,000 pairs of 20 classes. No class or segment stands out." in page["message"]


def test_a_segment_is_blamed_for_its_part_of_the_means_fall():
    rig = Router(
        5, {"segments": {"shop": "shop"}}, window={"pooled_size": 6000}, alerts={"drop": 0.01}
    )
    for is_broken in False, False, True:
        shops = rig.rng.integers(4, size=6000)
        events = rig.draw(6000, skill=np.where(is_broken & (shops == 2), 0, 2))
        rig.run(replace(events, routes=SHOPS[shops]))
    page = next(it for it in rig.alerts if not it["segment"])
    (cause,) = page["causes"]
    assert (cause["segment"], cause["kind"]) == ({"shop": "c"}, "ranking")
    assert cause["auc_change"] == pytest.approx(page["auc"] - page["reference"], abs=0.01)


def test_a_classs_alert_survives_a_restart_and_resolves_by_itself():
    rig = Router(8, window={"pooled_size": 2000}, alerts={"drop": 0.15, "sudden_drop": 0.1})
    rig.run(rig.draw(5000))
    for blind in [1], [1, 2]:
        rig.run(rig.draw(3000, blind=blind))
        rig.restart()
    events = rig.draw(6000)
    rig.run(events[events.labels != 2])
    assert sorted(rig.fired()) == [(it, c) for it in ("drop", "sudden_drop") for c in ("c1", "c2")]
    ends = {
        (it["alert"], it["class"]): it.get("reason")
        for it in rig.alerts
        if it["state"] == "resolved"
    }
    assert ends == {it: "idle" if it[1] == "c2" else None for it in rig.fired()}
    assert [it["incident_state"] for it in rig.alerts] == ["opened", *["open"] * 6, "closed"]


def thinned(rig, count, share, **options):
    """Class 2 keeps only this share of its events."""
    events = rig.draw(count, **options)
    events = events[(events.labels != 2) | (rig.rng.random(count) < share)]
    return replace(events, times=rig.draw(len(events)).times)


def test_a_fallen_class_that_comes_and_goes_pages_again_only_once_it_is_back_in_number():
    rig = Router(5, window={"pooled_size": 500}, alerts={"sudden_drop": 0.1})
    rig.run(rig.draw(4000))
    rig.run(rig.draw(1500, blind=[2]))
    rig.run(thinned(rig, 8000, 0.008, blind=[2]))
    assert [it["incident_state"] for it in rig.alerts] == ["opened", "closed"]
    rig.run(rig.draw(500, blind=[2]))
    assert rig.fired() == [("sudden_drop", "c2")] * 2


def test_a_class_that_grows_too_rare_to_judge_does_not_swallow_the_next_page():
    rig = Router(5, window={"pooled_size": 2000}, alerts={"drop": 0.2})
    rig.run(rig.draw(4000))
    rig.run(rig.draw(2000, blind=[2]))
    rig.run(thinned(rig, 2500, 0.02, blind=[2]))
    rig.run(thinned(rig, 2500, 0.02, blind=[1]))
    assert [(it["class"], it["incident_state"], it.get("reason")) for it in rig.alerts] == [
        ("c2", "opened", None),
        ("c2", "closed", "idle"),
        ("c1", "opened", None),
    ]


@pytest.mark.parametrize(("share_before", "how"), [(0, "grew"), (1, "shrank")])
def test_a_hard_class_that_comes_or_an_easy_one_that_goes_is_named(share_before, how):
    rig = Router(4, window={"pooled_size": 4000}, alerts={"drop": 0.02})
    blind = [0, 1, 3] if share_before else [2]
    for share in share_before, 1 - share_before:
        events = thinned(rig, 10_000, share)
        events.scores[:, blind] = rig.rng.random((len(events), len(blind)))
        rig.run(events)
    (cause,) = rig.alerts[0]["causes"]
    assert (cause["class"], cause["kind"]) == ("c2", "mix")
    fall = rig.alerts[0]["auc"] - rig.alerts[0]["reference"]
    assert cause["auc_change"] == pytest.approx(fall, abs=0.015)
    assert f"'c2', whose share of the traffic {how}" in rig.alerts[0]["message"]


def test_readings_fit_a_kafka_record_when_many_classes_with_long_names_fall():
    classes = [f"{number:x<256}" for number in range(100)]
    tables = {"predictions": {"classes": classes}, "alerts": {"sudden_drop": 0.05}}
    tables |= {"window": {"pooled_size": 5000}, "output": {"every": 10**9}}
    settings = Settings.model_validate(tables)
    processor, rng = Processor(settings, 0), np.random.default_rng(0)
    stage = PoolStage(settings, 1, [1], Shard(settings), None, {"offsets": [0], "awaited": []})
    for start, blind in (0, ()), (7000, list(range(45))):
        processor.take(tickets(rng, 7000, 100, start, skill=5, blind=blind).records(start))
        processor.report()
        LocalPool.take(stage, processor.drain().reports)
    assert max(len(it.falls) for it in stage.readings) > 35
    stage.readings = [max(stage.readings, key=lambda it: len(str(it)))] * 9
    assert max(len(write_record(it)[1]) for it in stage.drain_readings()) < 500_000


def test_stored_pairs_from_the_future_are_refused_before_their_weights_overflow(monkeypatch):
    monkeypatch.setattr("worker.state.tail._MOST_COMMITS", 0)
    rig = Router(3, window={"half_life": "1s"})
    records = rig.draw(10).records(0)
    records[0].weight = 0
    rig.take(records)
    header = orjson.loads(unframe(rig.stored.journal[b"pooled/0"]))
    for part in header["parts"]:
        part[1] = rig.stored._head[0][1] = 0
    rig.stored.journal[b"pooled/0"] = frame(orjson.dumps(header))
    with pytest.raises(ValueError, match="malformed"):
        rig.restart()


def test_a_shift_of_one_classs_scores_is_named():
    rig = Router(8, alerts={"score_shift": 0.2})
    rig.run(rig.draw(2000))
    rig.restart()
    events = rig.draw(1000)
    events.scores[:, 3] /= 20
    rig.run(events)
    assert rig.fired() == [("score_shift", "c3")]
    assert rig.alerts[0]["message"].startswith("Class 'c3': The scores have moved down")


def test_the_forecast_follows_the_mean_before_labels_come():
    rig = Router(
        4, window={"pooled_size": 20_000}, forecast={"size": 3000}, alerts={"forecast_drop": 0.02}
    )
    for _ in range(4):
        events = rig.draw(20_000 if not rig.sent else 3000)
        events.scores = events.scores**2 / (events.scores**2).sum(axis=1, keepdims=True)
        rig.run(events)
    assert rig.last("forecast")["recent_error"] < 0.01
    assert not rig.alerts
    events = rig.draw(20_000)
    events.scores = events.scores**2 / (events.scores**2).sum(axis=1, keepdims=True)
    hard = events[events.scores.max(axis=1) < 0.8][:3000]  # the inputs that it is unsure of
    rig.restart()
    rig.take(hard.records(rig.sent)[::2])
    truth = of_classes(hard.labels, hard.scores, np.ones(3000))[0]["auc"]
    assert rig.last("forecast")["auc"] == pytest.approx(truth, abs=0.025)
    assert rig.fired() == [("forecast_drop", None)]


@pytest.mark.parametrize("settle", [False, True])
@pytest.mark.parametrize("design", ["paired", "split"])
def test_a_comparison_is_of_the_mean(design, settle):
    join = {"max_delay": "10s", "settle": settle}
    rig = Router(6, {"model": "model"}, join=join, output={"every": 10**9}, **COMPARED)
    old = rig.draw(6000)
    new = replace(old, scores=old.scores * np.exp(rig.rng.normal(size=(6000, 6))))
    rows = [
        np.arange(6000) % 4 // 2 == it if design == "split" else np.ones(6000, bool)
        for it in (0, 1)
    ]
    made = [
        replace(it, routes=np.full(6000, route, object)).records(0)
        for it, route in zip((old, new), MODELS, strict=True)
    ]
    for start in range(0, 6000, 1500):
        records = []
        for at in range(start, start + 1500):
            records += [made[it][2 * at] for it in (at % 2, 1 - at % 2) if rows[it][at]]
            records.append(made[0][2 * at + 1])
        rig.take(records)
        rig.restart()
    for processor in rig.processors:
        processor.expire_all()
    update = rig.last("comparison")
    aucs = [
        roc_auc_score(np.eye(6)[it.labels[own]], it.scores[own])
        for it, own in zip((old, new), rows, strict=True)
    ]
    assert (update["design"], update["verdict"]) == (design, "worse")
    found = update["champion_auc"], update["challenger_auc"]
    assert found == pytest.approx(aucs, abs=1e-12 if design == "paired" else 1e-3)


def findings_of(events, **alerts):
    run = router(events.scores.shape[1], len(events), **alerts).send(events)
    run.processor.publish_changed()
    run.stage.publish_changed()
    pooled = run.stage.pool.latest_updates()
    return review(run.processor.settings, [run.processor], ongoing=False, pooled=pooled)


def test_scores_in_another_order_are_noticed_and_the_right_one_is_given():
    events = tickets(np.random.default_rng(0), 2000, 5, skew=1)
    assert findings_of(events) == []
    assert findings_of(tickets(np.random.default_rng(0), 2000, 5, skill=0)) == []
    (found,) = findings_of(replace(events, scores=events.scores[:, [0, 3, 1, 2, 4]]))
    assert 'predictions.classes = ["c0", "c3", "c1", "c2", "c4"]' in found.advice
    (found,) = findings_of(replace(events, scores=-np.sort(-events.scores)))
    assert found.kind == "sorted_scores"


def test_classes_too_rare_to_judge_are_named_with_a_window_that_cures_that():
    rng = np.random.default_rng(0)
    (found,) = findings_of(tickets(rng, 2000, 8, skew=2), drop=0.05)
    assert found.kind == "unjudged_classes"
    assert "'c7'" in found.text
    size = int(found.advice.split(" = ")[1].split(",")[0])
    assert findings_of(tickets(rng, size, 8, skew=2), drop=0.05) == []


@pytest.mark.parametrize(("count", "options"), [(300, {"skew": 1}), (1000, {"skill": 0.5})])
def test_a_few_sure_mistakes_in_rare_classes_are_not_taken_for_another_order(count, options):
    assert findings_of(tickets(np.random.default_rng(0), count, 100, **options)) == []
