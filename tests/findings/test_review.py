"""What is found in a running join: nothing on healthy traffic, and each fault on its own."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest

from auc_engine import SlidingAUC
from tests.findings.simulation import DAY, HOUR, MINUTE, Traffic, by_country, findings_of
from tests.traffic import START, clean
from worker.config import Settings
from worker.core.findings.censoring import missing_positives
from worker.core.findings.delays import Delays
from worker.core.findings.windows import skewed_partitions
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record

TWO_DAYS = {"join": {"max_delay": "2d"}}
USERS = {"predictions": {"user": "user"}}
CLICKS = {"join": {"max_delay": "2d", "on_timeout": "negative"}}


def by_class(positives, negatives):
    return lambda rng, positive: rng.uniform(0, positives if positive else negatives)


HEALTHY = {
    "a handful": (Traffic(events=40, days=3), {}),
    "thin": (Traffic(events=1500, days=40, partitions=3), {"window": {"duration": "30d"}}),
    "heavy": (Traffic(20_000, days=0.01, partitions=4, delay=by_class(MINUTE, MINUTE)), {}),
    "rare positives": (Traffic(events=12_000, positive_share=0.002), TWO_DAYS),
    "rare negatives": (Traffic(positive_share=0.97, days=10), {}),
    "clicks": (Traffic(12_000, positive_share=0.02, only_positives=True), CLICKS),
    "clicks, mid-stream": (Traffic(8000, only_positives=True, skipped_days=5), CLICKS),
    "mid-stream, with slow positives": (
        Traffic(8000, skipped_days=8, delay=by_class(2 * DAY, MINUTE)),
        TWO_DAYS,
    ),
    "labels first": (Traffic(6000, delay=by_class(-HOUR, -HOUR)), TWO_DAYS),
    "a long tail of delays": (
        Traffic(8000, delay=lambda rng, _: rng.expovariate(3 / DAY)),
        TWO_DAYS,
    ),
    "users": (Traffic(6000, days=5, partitions=3, users=33), USERS),
    "a half-life": (Traffic(), {"window": {"half_life": "3d"}}),
    "models and segments": (
        Traffic(6000, days=10, route=by_country("fi", "jp", "br", models=("a", "b"))),
        {"predictions": {"model": "model"}},
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", HEALTHY)
def test_healthy_traffic_has_no_finding(name, seed):
    traffic, tables = HEALTHY[name]
    assert findings_of(traffic, seed, **tables) == {}


def only(found):
    (finding,) = found.values()
    return finding


@pytest.mark.parametrize(("users", "harm"), [(0, "nothing limits a bot"), (32, "takes over 32")])
def test_too_few_users(users, harm):
    finding = only(findings_of(Traffic(6000, days=5, partitions=3, users=users), **USERS))
    assert f"predictions.user has {users} values" in finding.text
    assert harm in finding.text


def third_of_positives_late(rng, positive):
    return 3 * DAY if positive and rng.random() < 1 / 3 else MINUTE


@pytest.mark.parametrize(
    "traffic",
    [
        Traffic(1800, days=20),  # every ID is in the sample
        Traffic(10_000, partitions=8),
        Traffic(40_000, positive_share=0.005),  # the sample holds only a few positives
    ],
    ids=["thin", "eight partitions", "rare positives"],
)
def test_late_labels_are_counted_by_class(traffic):
    traffic = replace(traffic, delay=third_of_positives_late)
    found = findings_of(traffic, join={"max_delay": "1d"}, window={"duration": "9d"})
    if undecided := found.pop("unmatched_labels", None):
        assert "they may also just be late" in undecided.advice
    finding = only(found)
    assert finding.setting == "join.max_delay"
    assert 20 < float(re.search(r"([\d.]+)% of the positives", finding.text)[1]) < 45
    assert " and 0% of the negatives" in finding.text
    assert "biased" in finding.text


def test_the_suggested_max_delay_keeps_the_late_labels():
    traffic = Traffic(8000, delay=by_class(4 * DAY, 4 * DAY))
    finding = only(findings_of(traffic, **TWO_DAYS))
    assert "biased" not in finding.text
    enough = re.search(r'join.max_delay = "(\w+)"', finding.advice)[1]
    assert findings_of(traffic, join={"max_delay": enough}) == {}


def test_late_clicks_are_said_to_count_as_negatives():
    traffic = Traffic(8000, only_positives=True, delay=third_of_positives_late)
    assert "count as negatives" in only(findings_of(traffic, **CLICKS)).text


@pytest.mark.parametrize("partitions", [1, 24])
@pytest.mark.parametrize(
    ("score", "kind"),
    [
        (lambda p: 1 - p, "reversed_scores"),
        (lambda p: round(p), "two_valued_scores"),
        (lambda p: 0.3, "two_valued_scores"),
        (lambda p: max(p, 1 - p), "confidence_scores"),
    ],
)
def test_scores_that_are_not_the_probability(score, kind, partitions):
    traffic = Traffic(1000, days=2, positive_share=0.45, partitions=partitions, score=score)
    assert findings_of(traffic, looks=5)[kind].setting == "predictions.score"


def test_only_blocking_is_blamed_for_high_scores_with_no_positive():
    """Reversed scores have them too."""
    blamed = {"blocked": 0, "reversed": 0}
    for seed in range(100):
        predictions, labels = clean(600, seed=seed)
        scores = np.array([it.score for it in predictions])
        is_positive = np.array([it.positive for it in labels])
        cases = {
            "blocked": (is_positive & (scores < 0.7), scores),
            "reversed": (is_positive, -scores),
        }
        for case, columns in cases.items():
            (window := SlidingAUC(600)).update_many(*columns)
            blamed[case] += missing_positives("", [window]) is not None
    assert blamed == {"blocked": 100, "reversed": 0}


def test_segment_values_that_differ_in_case_or_spaces():
    traffic = Traffic(300, days=2, route=by_country("FI", "fi", "fi ", "jp"))
    finding = only(findings_of(traffic))
    assert finding.setting == "predictions.segments.country"
    assert "'FI' and 'fi' and 'fi '." in finding.text


def test_a_window_that_will_span_months_is_foreseen():
    traffic = Traffic(events=2000, days=10, partitions=12, delay=by_class(MINUTE, MINUTE))
    days = re.search(r"will span about (\d+) days", only(findings_of(traffic)).text)[1]
    assert int(days) == pytest.approx(600, rel=0.02)
    assert findings_of(traffic, window={"size": 200}) == {}


def test_a_window_that_spans_months():
    traffic = Traffic(events=500, days=100)
    assert re.search(r"spans 9\dd", only(findings_of(traffic)).text)
    assert findings_of(traffic, window={"duration": "100d"}) == {}


def test_a_rare_segment_value_may_retire_but_a_model_is_named():
    rare = iter(["a", "b", "c"])

    def once(rng):
        return by_country(next(rare, "fi"))(rng)

    window = {"retire_after": "1d", "duration": "1d"}
    assert findings_of(Traffic(2000, days=20, route=once), window=window) == {}
    sparse = Traffic(20, days=50, route=by_country("fi", models=("v1",)))
    finding = only(findings_of(sparse, window=window, predictions={"model": "model"}))
    assert finding.setting == "window.retire_after"
    assert "model 'v1'" in finding.text


@pytest.mark.parametrize("partitions", [2, 12, 96])
@pytest.mark.parametrize("each", [1, 10, 1000])
def test_hashed_ids_are_not_skewed(partitions, each):
    rng = random.Random(each)
    for _ in range(10):
        counts = dict.fromkeys(range(partitions), 0)
        for partition in rng.choices(range(partitions), k=partitions * each):
            counts[partition] += 1
        assert skewed_partitions(Settings(), counts) is None


def test_skew_matters_only_without_repartitioning():
    counts = {0: 100, 1: 800, 2: 100}
    assert "partition 1 has 80%" in skewed_partitions(Settings(), counts).text
    repartitioned = Settings.model_validate({"join": {"repartition": True}})
    assert skewed_partitions(repartitioned, counts) is None


@pytest.mark.parametrize("form", ["{}", "order-{:012}-eu-west-1", "{:032x}"])
def test_the_sample_of_ids_is_bounded_and_fair(form):
    processor, ids = Processor(Settings(), 0), [form.format(n).encode() for n in range(30_000)]
    processor.take([Record(PREDICTION, 0, START, id) for id in ids])
    spelt = [id.upper() if len(id) == 32 else id for id in ids]  # those are UUIDs
    processor.take(
        [Record(LABEL, 0, START + 8 * DAY * (n % 4 == 0), id) for n, id in enumerate(spelt)]
    )
    delays = Delays(7 * DAY)
    processor.statistics.sample.count_into(delays)
    in_time, late = delays.in_time()[0], delays.late()[0]
    assert 900 < in_time + late <= 2048
    assert late / (in_time + late) == pytest.approx(0.25, abs=0.04)
    assert delays.longest_ms == 8 * DAY
