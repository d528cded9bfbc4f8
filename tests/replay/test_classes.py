"""Files with several classes are recognised, and the config that is suggested for them works."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks.alerts.classes import tickets

NAMES = ["login", "billing", "other", "refund"]  # which are not in the alphabet's order
EVENTS = tickets(np.random.default_rng(0), 400, 4, skew=0.5)
AUC = roc_auc_score(EVENTS.labels, EVENTS.scores, multi_class="ovr")
LAYOUTS = {
    "a list": lambda row: {"score": row},
    "a list elsewhere": lambda row: {"features": row[:1] * 4, "out": {"p": row}},
    "a map": lambda row: {"p": dict(zip(NAMES, row, strict=True))},
    "columns": lambda row: {f"p_{name}": it for name, it in zip(NAMES, row, strict=True)},
    "bare columns": lambda row: dict(zip(NAMES, row, strict=True)) | {"age": 3},
    "objects, best first": lambda row: {
        "out": [{"label": name, "p": p} for p, name in sorted(zip(row, NAMES, strict=True))[::-1]]
    },
}


def rows_of(layout, label="label", names=NAMES):
    both = enumerate(zip(EVENTS.scores.tolist(), EVENTS.labels, strict=True))
    return [{"event_id": n, **LAYOUTS[layout](row), label: names[own]} for n, (row, own) in both]


def suggested_in(text):
    """The tables that a remedy gives."""
    tables, remedy = {}, text.partition("can all be watched")[2] or text
    for found in re.finditer(r"(predictions|labels)\.(\w+) = ", remedy):
        value, _ = json.JSONDecoder().raw_decode(remedy, found.end())
        tables.setdefault(found[1], {})[found[2]] = value
    return tables


def follow(replay, *files):
    failed = replay(*files)
    assert failed.code == 2
    result = replay(*files, **suggested_in(failed.errors))
    assert not [line for line in result.errors.splitlines() if '"warning"' in line]
    return result.last


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("label", ["label", "queue"])
def test_the_suggested_config_gives_scikit_learns_auc(replay, layout, label):
    assert follow(replay, rows_of(layout, label))["auc"] == pytest.approx(AUC)


@pytest.mark.parametrize("layout", ["a list", "a map", "columns", "bare columns"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_so_it_does_in_tables_and_with_a_file_of_labels(replay, layout, form):
    frame = pd.DataFrame(rows_of(layout))
    files = frame.drop(columns="label"), frame[["event_id", "label"]][::-1]
    saved = [getattr(it, f"to_{form}")(index=False) for it in files]
    assert follow(replay, *saved)["auc"] == pytest.approx(AUC)


def test_kafka_connects_schema_does_not_hide_the_label(replay):
    schema = {"fields": [{"field": f"f{n}", "type": "string"} for n in range(30)]}
    rows = [{"schema": schema, "payload": it} for it in rows_of("a list")]
    assert follow(replay, rows)["auc"] == pytest.approx(AUC)


@pytest.mark.parametrize(
    ("row_of", "path"),
    [(json.dumps, "rows[*]"), (lambda row: {"kind": "ticket", "p": row}, "rows[*].p")],
)
def test_every_row_of_a_batch_is_suggested(replay, row_of, path):
    rows = [{"rows": [row_of(it["score"])] * 2, "label": it["label"]} for it in rows_of("a list")]
    assert suggested_in(replay(rows).errors)["predictions"]["score"] == path


def test_a_label_that_is_spelt_null_is_no_class(replay):
    rows = rows_of("a list", "queue")
    rows[1]["queue"], rows[2]["queue"] = "null", "NaN"
    assert suggested_in(replay(rows).errors)["predictions"]["classes"] == NAMES


def test_classes_may_be_numbers(replay):
    assert [*follow(replay, rows_of("a list", names=range(4)))["classes"]] == ["0", "1", "2", "3"]


def test_the_models_own_choice_is_not_taken_for_the_label(replay):
    rows = rows_of("columns", "queue")
    rows = [
        {"chosen": NAMES[top]} | it for it, top in zip(rows, EVENTS.scores.argmax(1), strict=True)
    ]
    assert follow(replay, rows)["auc"] == pytest.approx(AUC)


def test_one_class_of_several_is_watched_as_asked_with_a_word_on_the_rest(replay):
    labels = {"positive": NAMES[:1], "negative": NAMES[1:]}
    result = replay(rows_of("a map"), predictions={"score": "p.login"}, labels=labels)
    (line,) = result.logged("The records have a score for each of 4 classes")
    assert line["level"] == "info"
    assert line["remedy"].endswith("and remove labels.positive and labels.negative.")


def test_a_list_of_features_is_not_taken_for_scores(replay):
    rng = np.random.default_rng(0)
    rows = [it | {"score": rng.random(4).tolist()} for it in rows_of("a list")]
    assert "classes =" not in replay(rows).errors
