"""Every remedy works: its settings are taken from the printed words, and give the right answer.

Where a remedy names a key whose value only the user knows, the case has that value, and the remedy
must name the key.
"""

import math
import random
import re
import shutil
import sys
import tomllib
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.findings.simulation import DAY, HOUR, MINUTE, Traffic, findings_of
from tests.oracle import exact_auc
from tests.replay.conftest import replay  # noqa: F401
from tests.traffic import START
from worker.config import Settings
from worker.core.findings.groups import Writer, colliding_keys
from worker.core.findings.metrics import costly_passes
from worker.core.findings.windows import skewed_partitions

ROOT = Path(__file__).parents[2]
KEY = r"(?:predictions|labels|join|window|output|alerts)\.[\w.]*\w"
SETTING = re.compile(rf'({KEY}) = ("(?:[^"\\]|\\.)*"|\[.*?\]|\{{.*?\}}|\w+)')
TIMED = {"predictions.time": "at", "labels.time": "labelled_at"}
CLASSES = ["a", "b", "c"]
TESTED_ELSEWHERE = {"several_classes"}


def events(count, step=HOUR):
    rng, made = random.Random(count), []
    for n in range(count):
        label, at = int(rng.random() < 0.4), START - 400 * DAY + n * step
        score = rng.betavariate(2 + 2 * label, 4 - 2 * label)
        made.append({"n": n, "event_id": f"e{n}", "score": score, "label": label, "at": at})
    return [it | {"labelled_at": it["at"] + MINUTE} for it in made]


def with_classes(count, shares=(1, 1, 1)):
    rng, made = random.Random(count), []
    for row in events(count):
        (label,) = rng.choices(CLASSES, shares)
        odds = [math.exp(rng.gauss(1.5 * (it == label), 1)) for it in CLASSES]
        scores = [it / sum(odds) for it in odds]
        ranked, names = zip(*sorted(zip(scores, CLASSES, strict=True), reverse=True), strict=True)
        made.append(row | {"label": label, "score": scores, "scores": ranked, "classes": names})
    return made


EVENTS, OF_CLASSES, MANY = events(200), with_classes(300), events(2000, MINUTE)
RARE_CLASS = with_classes(1500, (1, 1, 0.1))


def auc(rows):
    return exact_auc([it["label"] for it in rows], [it["score"] for it in rows])


def class_auc(rows, name):
    at = CLASSES.index(name)
    return auc([{"label": int(it["label"] == name), "score": it["score"][at]} for it in rows])


def mean_auc(rows):
    return sum(class_auc(rows, name) for name in CLASSES) / len(CLASSES)


def changed(rows=EVENTS, /, **fields):
    return [row | {name: value(row) for name, value in fields.items()} for row in rows]


def written(time_ms, pattern):
    return datetime.fromtimestamp(time_ms / 1000, UTC).strftime(pattern)


@dataclass
class Case:
    """An input that draws a finding, or a note or an error with these words."""

    draws: str
    rows: list
    config: dict = field(default_factory=dict)
    labels: list | None = None
    known: dict = field(default_factory=dict)  # the values that only the user knows
    right: float = auc(EVENTS)
    options: tuple = ()


def in_format(time):
    """Three events a day, so that a window of 9.5 days has the last 30."""
    rows = changed(events(201), at=lambda e: time(START // DAY * DAY - (99 - e["n"] // 3) * DAY))
    config = {"predictions.time": "at", "window.duration": "228h"}
    return {"rows": rows, "config": config, "right": auc(rows[-30:])}


def digits(pattern):
    return in_format(lambda time_ms: int(written(time_ms, pattern)))


def mislaid(row):
    return row["label"] and row["n"] % 3 == 0


def best_first(row):
    both = [{"label": "spam", "score": row["score"]}, {"label": "ham", "score": 1 - row["score"]}]
    return sorted(both, key=lambda it: -it["score"])


def local(name, hours):
    return changed(**{name: lambda e: written(e[name] + hours * HOUR, "%Y-%m-%d %H:%M:%S")})


KNOWN = [it for it in EVENTS if it["n"] % 4]
ALLOWED = [it for it in EVENTS if it["score"] <= 0.7]
CLICKS = [it for it in EVENTS if it["label"]]
ELSEWHERE = {"p": lambda e: e["score"]}
AT_P = {"predictions.score": "p"}
WORDS = changed(label=lambda e: ["ok", "fraud"][e["label"]])
BOTH_LISTS = {"labels.positive": ["fraud"], "labels.negative": ["ok"]}
SHORT = TIMED | {"join.max_delay": "30m"}
CASES = [
    Case("late_labels", changed(labelled_at=lambda e: e["at"] + 9 * DAY * mislaid(e)), TIMED),
    Case(
        "unmatched_labels",
        EVENTS,
        TIMED,
        changed(event_id=lambda e: e["event_id"] + "_" * mislaid(e), id=lambda e: e["event_id"]),
        known={"labels.id": "id"},
    ),
    Case(
        "unmatched_labels",
        KNOWN,
        labels=changed(scored=lambda e: e["n"] % 4 > 0),
        known={"labels.filter": {"scored": True}},
        right=auc(KNOWN),
    ),
    Case("early_labels", EVENTS, SHORT, local("labelled_at", -5)),
    Case("early_labels", local("at", 9), SHORT | {"labels.time_zone": "UTC"}, EVENTS),
    Case("dated well before", local("labelled_at", -8), SHORT),
    Case("are beyond join.max_delay", changed(labelled_at=lambda e: e["at"] + 9 * DAY), TIMED),
    Case(
        "distant_labels",
        EVENTS,
        TIMED,
        changed(labelled_at=lambda e: e["at"] - 3000 * DAY),
        known={"labels.time": "at"},
    ),
    Case("misread_times", **digits("%Y%m%d%H%M")),
    Case("misread_times", **digits("%Y%m%d")),
    Case("misread_times", **in_format(lambda time_ms: time_ms // DAY)),
    Case("if its digits spell a date", **digits("%Y%m%d%H%M%S")),
    Case(
        "backfills",
        EVENTS,
        TIMED | {"window.duration": "6h", "join.max_delay": "20d"},
        EVENTS[20:] + EVENTS[:20],
        known={"window.duration": "30d"},
        options=("--no-sort",),
    ),
    Case(
        "zero_and_minus_one",
        changed(label=lambda e: e["label"] if e["n"] % 4 else -1),
        right=auc(KNOWN),
    ),
    Case(
        "unlisted_labels",
        changed(
            label=lambda e: "ft"[e["label"]] if e["n"] % 4 else ["pending", "NULL"][e["label"]]
        ),
        {"labels.positive": ["t"]},
        right=auc(KNOWN),
    ),
    Case(
        "unlisted_labels",
        changed(label=lambda e: ["fraud", "Theft", 7][e["n"] % 3] if e["label"] else "ok"),
        {"labels.negative": ["ok"]},
    ),
    Case(
        "many_predicted_classes",
        OF_CLASSES,
        {
            "predictions.score": "scores[0]",
            "predictions.predicted_class": "classes[0]",
            "labels.positive": ["b"],
            "labels.negative": ["a", "c"],
        },
        right=class_auc(OF_CLASSES, "b"),
    ),
    Case("reversed_scores", changed(score=lambda e: 1 - e["score"], **ELSEWHERE), known=AT_P),
    Case("two_valued_scores", changed(score=lambda e: round(e["score"]), **ELSEWHERE), known=AT_P),
    Case(
        "confidence_scores",
        changed(score=lambda e: max(e["score"], 1 - e["score"]), won=lambda e: e["score"] > 0.5),
        known={"predictions.predicted_class": "won"},
    ),
    Case(
        "missing_positives",
        changed(decision=lambda e: "allow" if e in ALLOWED else "block"),
        {"join.on_timeout": "negative"},
        ALLOWED,
        right=auc(ALLOWED),
    ),
    Case(
        "few_users",
        changed(MANY, os=lambda e: e["n"] % 3),
        {"predictions.user": "os"},
        known={"predictions.user": "n"},
        right=auc(MANY),
    ),
    Case(
        "unread_rows",
        [
            {"event_id": a["n"], "p": [[1 - it["score"], it["score"]] for it in (a, b)]}
            for a, b in zip(EVENTS[::2], EVENTS[1::2], strict=True)
        ],
        {"predictions.score": "p[0][1]", "labels.row": "row"},
        changed(event_id=lambda e: e["n"] // 2 * 2, row=lambda e: e["n"] % 2),
    ),
    Case(
        "class_by_position",
        changed(out=best_first, label=lambda e: ["ham", "spam"][e["label"]]),
        {"predictions.score": "out[1].score", "labels.positive": ["spam"]},
    ),
    Case(
        "lookalike_segments",
        changed(country=lambda e: ["FI", "fi"][e["n"] % 2], iso=lambda e: "fi"),
        {"predictions.segments.country": "country"},
        known={"predictions.segments.country": "iso"},
    ),
    Case(
        "long_window",
        changed(at=lambda e: e["at"] + e["n"] * (DAY - HOUR + MINUTE)),
        {"predictions.time": "at"},
        right=auc(EVENTS[-30:]),
    ),
    Case(
        "retired_window",
        changed(at=lambda e: e["at"] + 20 * DAY * (e["n"] > 99), model=lambda e: "v1"),
        {"predictions.time": "at", "predictions.model": "model"},
        known={"window.retire_after": "30d"},
    ),
    Case("unjudged_windows", EVENTS, {"window.pooled_size": 40, "alerts.below": 0.6}),
    Case(
        "unjudged_classes",
        RARE_CLASS,
        {"predictions.classes": CLASSES, "window.pooled_size": 300, "alerts.below": 0.6},
        right=mean_auc(RARE_CLASS),
    ),
    Case(
        "misordered_classes",
        OF_CLASSES,
        {"predictions.classes": ["b", "c", "a"]},
        right=mean_auc(OF_CLASSES),
    ),
    Case(
        "sorted_scores",
        OF_CLASSES,
        {"predictions.classes": CLASSES, "predictions.score": "scores"},
        known={"predictions.transform": "transforms:by_class"},
        right=mean_auc(OF_CLASSES),
    ),
    Case(
        "not_probabilities",
        changed(score=lambda e: 9 * e["score"], **ELSEWHERE),
        {"output.metrics": ["log_loss"]},
        known=AT_P,
    ),
    Case(
        "dead_letters",
        changed(label=lambda e: e["label"] or "ok"),
        known={"labels.positive": [1], "labels.negative": ["ok"]},
    ),
    Case("has no usable labels", WORDS, known=BOTH_LISTS),
    Case("No label is positive", WORDS, {"labels.positive": ["frod"]}, known=BOTH_LISTS),
    Case("No label is negative", EVENTS, labels=CLICKS),
    Case(
        "repeat an earlier one's ID",
        changed(event_id=lambda e: e["n"] // 4, item=lambda e: e["n"] % 4),
        known=dict.fromkeys(("predictions.id", "labels.id"), ("event_id", "item")),
    ),
    Case(
        "repeat an earlier one's ID",
        changed(m=lambda e: "a") + changed(m=lambda e: "b"),
        known={"predictions.model": "m"},
    ),
    Case(
        "labels may be yet to come",
        EVENTS,
        TIMED | {"join.on_timeout": "negative"},
        [*CLICKS, EVENTS[-1] | {"labelled_at": EVENTS[-1]["at"] + 5 * MINUTE}],
        known={"join.max_delay": "5m"},
    ),
    Case(
        "got no window",
        changed(m=lambda e: "a") + changed(m=lambda e: "b"),
        {"predictions.model": "m", "window.max_windows": 1},
        known={"window.max_windows": 2},
    ),
    Case(
        "no time passes",
        EVENTS,
        {"window.duration": "1770m"},
        known={"predictions.time": "at"},
        right=auc(EVENTS[-30:]),
    ),
]

HELD_UP = Traffic(600, arrival=lambda it: it.time_ms + 4 * DAY * (it.label and it.offset % 3 == 0))

# No file draws these, so each is a function of the settings.
OF_A_GROUP = {
    "overdue_labels": (
        {"join.max_delay": "2d"},
        lambda settings: next(
            iter(findings_of(HELD_UP, looks=3, join=settings.join).values()), None
        ),
    ),
    "costly_metrics": (
        {"output.metrics": ["average_precision"], "window.pooled_size": 5_000_000},
        lambda settings: costly_passes(settings, 5_000_000, 4),
    ),
    "colliding_keys": (
        {},
        lambda settings: next(
            colliding_keys(
                settings,
                [Writer("other", False, "default")]
                * (settings.output.topic == Settings().output.topic),
            ),
            None,
        ),
    ),
    "skewed_partitions": ({}, lambda settings: skewed_partitions(settings, {0: 100, 1: 900})),
}


def followed(remedy, config, known=None):
    """The config after the remedy. Of two values for a key, the first counts."""
    given = {}
    for key, value in SETTING.findall(re.sub(r', such as (?=")', " = ", remedy)):
        given.setdefault(key, tomllib.loads(f"it = {value}")["it"])
    assert set(known or ()) <= set(re.findall(KEY, remedy)), remedy
    assert known or given, remedy
    removed = re.findall(rf"remove ({KEY})", remedy)
    return {key: it for key, it in (config | (known or given)).items() if key not in removed}


def tables(config):
    nested = {}
    for key, value in config.items():
        *path, last = key.split(".")
        table = nested
        for name in path:
            table = table.setdefault(name, {})
        table[last] = value
    return nested


def remedies(result, draws):
    if result.code:
        return [result.errors] * (draws in result.errors)
    lines = [it for it in result.logged("") if it["level"] == "warning"]
    drawn = [it for it in lines if it.get("finding") == draws or draws in it["event"]]
    return [it.get("remedy", it["event"]) for it in drawn]


def test_every_finding_has_a_case():
    documented = set(re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/findings.md").read_text(), re.M))
    source = "".join(path.read_text() for path in (ROOT / "worker").rglob("*.py"))
    assert set(re.findall(r'Finding\(\s*"(\w+)"', source)) - TESTED_ELSEWHERE <= documented
    covered = {case.draws for case in CASES} | OF_A_GROUP.keys() | TESTED_ELSEWHERE
    assert documented - covered == {"finding"}  # the table's heading


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.draws)
def test_a_remedy_gives_the_right_answer(case, replay, tmp_path, monkeypatch):  # noqa: F811
    shutil.copy(ROOT / "docs/examples/transforms.py", tmp_path)
    monkeypatch.delitem(sys.modules, "transforms", raising=False)

    def run(config):
        return replay(case.rows, case.labels, *case.options, **tables(config))

    (remedy,) = remedies(run(case.config), case.draws)
    result = run(followed(remedy, case.config, case.known))
    sys.modules.pop("transforms", None)
    assert not remedies(result, case.draws)
    assert not [it for it in result.logged("") if "finding" in it]
    whole = [it for it in result.updates if not it["segment"]]
    assert whole[-1]["auc"] == pytest.approx(float(case.right), abs=1e-12)


@pytest.mark.parametrize("kind", OF_A_GROUP)
def test_a_remedy_for_a_group_ends_the_finding(kind):
    config, find = OF_A_GROUP[kind]
    finding = find(Settings.model_validate(tables(config)))
    assert finding.kind == kind
    assert find(Settings.model_validate(tables(followed(finding.advice, config)))) is None
