"""Windows with too few positives to be judged are named everywhere, and the remedies work."""

import re
import tomllib
from collections import Counter

import numpy as np
import pytest

from benchmarks.alerts.classes import names, tickets
from tests.check import topics
from tests.check.test_findings import is_clean, only, report
from tests.pool.rig import START, Rig
from tests.pool.schemas import UPDATE
from tests.replay.conftest import replay  # noqa: F401
from tests.views.test_screen import board_of, draw
from worker.core.findings.review import review
from worker.views.watch.follow import unjudged
from worker.views.watch.lines import plain_line
from worker.views.watch.screen import Screen

MINUTE = 60_000
BY_COUNTRY = {"segments": {"country": "country"}}
DROP = {"drop": 0.05}
# Each country's share of the events, and its share of positives.
COUNTRIES = {"us": (0.4, 0.3), "fi": (0.3, 0.03), "br": (0.3, 0.04)}


def rows(count):
    rng = np.random.default_rng(0)
    shares, rates = zip(*COUNTRIES.values(), strict=True)
    numbers = rng.choice(len(shares), count, p=shares)
    labels = rng.random(count) < np.take(rates, numbers)
    scores, names = rng.normal(size=count) + labels, list(COUNTRIES)
    return [
        {
            "event_id": f"e{n}",
            "at": START + n * MINUTE,
            "country": names[numbers[n]],
            "score": float(scores[n]),
            "label": int(labels[n]),
        }
        for n in range(count)
    ]


def keys_in(advice):
    """The settings of its first sentence."""
    lines = re.findall(r'window\.(\w+ = (?:\d+|"\w+"))', advice)
    assert lines, advice
    return tomllib.loads("\n".join(lines))


WINDOWS = [
    {"size": 400},
    {"pooled_size": 400},
    {"duration": "20h"},
    {"half_life": "7h"},
    {"pooled_size": 400, "duration": "1d"},
]


@pytest.mark.parametrize("window", WINDOWS, ids=str)
def test_replay_and_its_report_say_so_and_the_remedy_works(window, replay, tmp_path):  # noqa: F811
    def run(window, **alerts):
        predictions = BY_COUNTRY | {"time": "at"}
        tables = {"predictions": predictions, "window": window, "alerts": DROP | alerts}
        result = replay(rows(6000), None, "--report", "r.html", **tables)
        assert result.code == 0, result.errors
        found = [it for it in result.logged("") if it.get("finding") == "unjudged_windows"]
        return found, (tmp_path / "r.html").read_text()

    (line,), page = run(window)
    assert "positives to be judged in 2 of 3 windows of the segment 'country'" in line["event"]
    assert line["setting"] in line["remedy"]
    assert "in 2 of 3 windows" in page
    assert page.count(">too few pairs<") == 2
    found, page = run(window | keys_in(line["remedy"]))
    assert (found, ">too few pairs<" in page) == ([], False)
    least = re.search(r"alerts.min_per_class = (\d+), 2 of them", line["remedy"])[1]
    assert run(window, min_per_class=int(least))[0] == []


def test_replays_updates_and_alerts_name_the_group(replay):  # noqa: F811
    tables = {"window": {"pooled_size": 1000}, "forecast": {"size": 100}, "alerts": {"below": 0.99}}
    result = replay(rows(1000), kafka={"group_id": "fraud"}, **tables)
    kinds = {
        (it.get("scope") or it["alert"], it["group_id"])
        for it in [*result.updates, *result.logged("alert")]
    }
    assert kinds == {(kind, "fraud") for kind in ("partition", "pooled", "forecast", "below")}


def checked(made, window, **config):
    events = [
        row | {"id": row["event_id"], "time": topics.START_MS + row["at"] - START, "delay": 1000}
        for row in made
    ]
    fields = ("event_id", "score", "country")
    scored = topics.predictions(events, lambda event: {key: event[key] for key in fields})
    config |= {f"window_{key}": value for key, value in window.items()}
    return report(
        scored, topics.labels(events), predictions_segments=BY_COUNTRY["segments"], **config
    )


@pytest.mark.parametrize("window", [{"size": 100}, *WINDOWS[1:]], ids=str)
def test_check_foresees_it_and_its_remedy_works(window):
    found = only("warning", checked(rows(6000), window, alerts_drop=0.05))
    assert "in 2 of 3 windows of the segment 'country'" in found
    assert is_clean(checked(rows(6000), window | keys_in(found), alerts_drop=0.05))


def test_check_counts_what_thin_values_have_had_so_far():
    made = rows(1000)
    positives = Counter(row["country"] for row in made if row["label"])
    found = only("warning", checked(made, {}, alerts_drop=0.05))
    assert all(f"{name!r} has {positives[name]}" in found for name in ("fi", "br"))
    assert "More pairs will bring them up" in found
    young = checked(rows(60), {}, alerts_drop=0.05)
    assert "Too few positives to be judged in 1 of 1 models" in young
    assert is_clean(young)


@pytest.mark.parametrize("config", [{}, {"alerts_drop": 0.05, "alerts_segments": False}])
def test_a_window_that_no_rule_watches_lacks_nothing(config):
    assert "Too few" not in checked(rows(1000), {}, **config)


def rig_after(pairs):
    rig = Rig(predictions=BY_COUNTRY, window={"size": 200}, alerts=DROP)
    for country, (_, rate) in COUNTRIES.items():
        rig.pairs(pairs, 0.8, positive_rate=rate, segment={"country": country})
    rig.publish()
    return rig


def test_watch_marks_them_and_gives_the_remedy():
    rig = rig_after(500)
    for update in rig.updates:
        UPDATE.validate(update)
        assert ("unjudged" in update) == (min(update["positives"], update["negatives"]) < 30)
    board = board_of(*rig.updates)
    models, countries = unjudged(rig.settings, board)
    assert "1 of 1 models" in models.text
    screen = Screen(board, "")
    screen.warnings = [f"{countries.text} {countries.advice}"]
    frame = draw(screen)
    assert re.findall(r"country=(\w+) +pooled +\S+ +no ", frame) == ["br", "fi"]
    assert "in 2 of 3 windows of the segment 'country'" in frame
    assert "window.pooled_size = " in frame
    marked = [" judged=no " in plain_line(row.latest) for row in board.rows()]
    assert marked == [True, False, True, True]  # a low AUC of too few pairs is not the worst


@pytest.mark.parametrize(("pairs", "is_found"), [(100, False), (500, True)])
def test_a_running_worker_waits_until_the_window_is_full(pairs, is_found):
    rig = rig_after(pairs)
    found = review(rig.settings, rig.processors, ongoing=True, pooled=rig.pool.latest_updates())
    assert any("in 2 of 3 windows" in it.text for it in found) == is_found


def rare_classes(replay, count, window):  # noqa: F811
    events = tickets(np.random.default_rng(0), count, 4, skew=2)
    both = enumerate(zip(events.scores.tolist(), events.labels, strict=True))
    rows = [{"at": START + n * MINUTE, "score": row, "label": f"c{own}"} for n, (row, own) in both]
    tables = {"predictions": {"classes": names(4), "time": "at"}, "window": window, "alerts": DROP}
    found = replay(rows, **tables).logged("")
    return [it["remedy"] for it in found if it.get("finding") == "unjudged_classes"]


@pytest.mark.parametrize("window", [{"pooled_size": 300}, {"duration": "5h"}])
def test_the_remedy_for_rare_classes_changes_what_is_in_the_way(replay, window):  # noqa: F811
    (remedy,) = rare_classes(replay, 2000, window)
    assert keys_in(remedy).keys() == window.keys()
    assert rare_classes(replay, 2000, keys_in(remedy)) == []


def test_a_window_that_is_not_full_is_not_told_to_shrink(replay):  # noqa: F811
    (remedy,) = rare_classes(replay, 300, {"pooled_size": 40_000})
    assert remedy.startswith("More pairs will bring them up")
