"""What the check says of topics with one thing wrong. These samples need no broker."""

import io
import random
import re
import uuid

import pytest
from confluent_kafka import Message, consistent, murmur2
from rich.console import Console

from tests.check.topics import DAY, HOUR, MINUTE, PARTITIONS, events, labels, predictions
from tests.decode.messages import NOW_MS
from worker.check import directory, show
from worker.check.remark import warning
from worker.check.run import judge
from worker.check.sample import Sample
from worker.config import Settings
from worker.core.decode import RegistryUnavailable
from worker.kafka.commands.check import OffsetRange, TopicFacts

EVENTS = events()


def report(
    scored=None,
    labelled=None,
    *,
    counts=(PARTITIONS,) * 2,
    retention_ms=None,
    registry=None,
    **config,
):
    """The printed report. `config` has keys such as join_settle."""
    tables = {}
    for name, value in config.items():
        table, key = name.split("_", 1)
        tables.setdefault(table, {})[key] = value
    settings = Settings.model_validate(tables)
    sides = predictions(EVENTS) if scored is None else scored, labelled or labels(EVENTS)
    samples = []
    for side, name in enumerate(["predictions", "labels"]):
        held = [[r for r in sides[side] if r["partition"] == n] for n in range(counts[side])]
        offsets = {n: range(len(records)) for n, records in enumerate(held)}
        samples.append(Sample(settings, side, TopicFacts(name, offsets, retention_ms), registry))
        for n, records in enumerate(held):
            messages = [
                Message(name, n, i, r["key"], r["value"], r["headers"], None, (1, r["timestamp"]))
                for i, r in enumerate(records)
            ]
            samples[side].add(OffsetRange(n, offsets[n]), messages, NOW_MS)
    output = io.StringIO()
    works = show(judge(settings, *samples), Console(file=output, force_terminal=False))
    assert works == ("\n  error" not in output.getvalue())
    return output.getvalue()


def only(level, text):
    """The report's one warning or error, with its advice."""
    found = re.findall(r"^  (warning|error) +(.*(?:\n {11}.*)?)", text, re.MULTILINE)
    assert [each[0] for each in found] == [level], text
    return found[0][1]


def is_clean(text):
    return text.endswith("This config will work: 0 errors, 0 warnings.\n")


def test_healthy_topics_get_their_figures_and_no_complaint():
    text = report(labelled=labels(EVENTS[:300]), retention_ms=7 * DAY)
    assert is_clean(text), text
    positives = sum(e["label"] for e in EVENTS[:300])
    assert f"{positives} positives and {300 - positives} negatives" in text
    assert "100% of labels have a prediction (300 of 300), and 75% of predictions" in text
    assert re.search(r"Half of the labels come within 1m(2[6-9]|3[0-4])s", text)


# Fields


@pytest.mark.parametrize(
    ("value", "path"),
    [
        (lambda p: {"amount": 12.5, "fraud_probability": p}, "fraud_probability"),
        (lambda p: {"result": {"score": p}}, "result.score"),
        (lambda p: {"Score": p}, "Score"),
        (lambda p: {"score": [1 - p, p]}, "score[1]"),
        (lambda p: {"predictions": [[1 - p, p]]}, "predictions[0][1]"),
        (
            lambda p: {"outputs": [{"name": "proba", "shape": [1, 2], "data": [1 - p, p]}]},
            'outputs[name="proba"].data[1]',
        ),
    ],
)
def test_a_suggested_score_path_works(value, path):
    scored = predictions(EVENTS, lambda e: {"event_id": e["id"], **value(e["score"])})
    written = path.replace('"', '\\"')
    assert f'Try predictions.score = "{written}"' in only("error", report(scored))
    assert is_clean(report(scored, predictions_score=path))


def test_every_wrong_path_is_reported_at_once():
    def change(e):
        row = {"event_id": e["id"], "is_fraud": bool(e["label"])}
        return {"op": "u", "before": row, "after": row, "source": {"ts_ms": e["time"]}}

    text = report(labelled=labels(EVENTS, change), labels_time="time")
    assert 'Try labels.id = "after.event_id"' in text
    assert 'Try labels.label = "after.is_fraud"' in text
    assert 'Try labels.time = "source.ts_ms"' in text


def test_an_id_in_a_header_is_suggested():
    scored = predictions(
        EVENTS,
        lambda e: {"score": e["score"]},
        key=lambda e: "svc",
        headers=lambda e: [("ce_id", e["id"].encode())],
    )
    assert 'Try predictions.id = "@header.ce_id"' in report(scored)


def test_a_topic_that_mixes_record_types_is_offered_a_filter():
    scored = predictions(EVENTS, headers=lambda e: [("type", b"response")])
    scored += predictions(
        EVENTS, lambda e: {"event_id": e["id"]}, headers=lambda e: [("type", b"request")]
    )
    assert 'predictions.filter = { "@header.type" = "response" }' in only("error", report(scored))
    assert is_clean(report(scored, predictions_filter={"@header.type": "response"}))
    wrong = only("error", report(scored, predictions_filter={"@header.type": "reply"}))
    assert "No record passes predictions.filter" in wrong
    assert "'response'" in wrong


def test_a_few_bad_records_are_only_a_warning():
    scored = predictions(EVENTS) + predictions(EVENTS[:4], lambda e: b"{oops")
    assert re.match(r"4 records \(1%\) would be dead.*not JSON", only("warning", report(scored)))


def test_a_field_for_the_user_is_suggested_and_one_with_few_values_is_not_enough():
    many = events(2400)

    def said(**config):
        def value(e):
            return {"event_id": e["id"], "score": e["score"], "os": e["n"] % 3, "userId": e["n"]}

        return report(predictions(many, value), labels(many), **config)

    assert 'set predictions.user = "userId"' in said()
    assert is_clean(said(predictions_user="userId"))
    assert "predictions.user has 3 values" in only("warning", said(predictions_user="os"))


def test_blocked_events_that_get_no_label():
    def value(e):
        decision = "block" if e["score"] > 0.75 else "allow"
        return {"event_id": e["id"], "score": e["score"], "decision": decision}

    sides = predictions(EVENTS, value), labels([e for e in EVENTS if e["score"] <= 0.75])
    config = {"join_on_timeout": "negative", "join_max_delay": "5m"}
    assert 'predictions.censored = { decision = "block" }' in report(*sides, **config)
    assert is_clean(report(*sides, predictions_censored={"decision": "block"}, **config))


def test_a_segment_that_no_record_has():
    scored = predictions(
        EVENTS, lambda e: {"event_id": e["id"], "score": e["score"], "user": {"country": "FR"}}
    )
    text = report(scored, predictions_segments={"country": "country"})
    assert 'Try predictions.segments.country = "user.country"' in only("warning", text)


def test_an_empty_topic_is_only_a_warning():
    assert "has no records" in only("warning", report([]))


def test_text_from_the_topics_stays_text():
    name = "[bold]\x1b[2J:smile:\u202e"
    text = report(predictions(EVENTS, lambda e: {"event_id": e["id"], name: "x"}))
    assert r"[bold]\\u001b[2J:smile:\u202e" in text
    assert all(line.isprintable() for line in text.splitlines())


@pytest.mark.parametrize("terminal", [False, True])
def test_an_ascii_locale_gets_escapes(terminal):
    output = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    show([("Labels", [warning("impayé")])], Console(file=output, force_terminal=terminal))
    assert rb"impay\xe9" in output.buffer.getvalue()


# Classes


def test_named_labels():
    named = labels(EVENTS, lambda e: {"event_id": e["id"], "label": ["ok", "fraud"][e["label"]]})
    assert re.search(r"(?s)labels\.positive.*'fraud'", only("error", report(labelled=named)))
    assert "'fraud'" in only("error", report(labelled=named, labels_positive=["fraudulent"]))
    assert is_clean(report(labelled=named, labels_positive=["fraud"]))


def test_only_positives_need_on_timeout():
    reported = labels([e for e in EVENTS if e["label"]])
    assert 'join.on_timeout = "negative"' in only("error", report(labelled=reported))
    assert is_clean(report(labelled=reported, join_on_timeout="negative"))


def test_a_window_too_small_for_the_rare_class():
    assert "Raise window.size to 200 or more" in only("warning", report(window_size=10))


# Partitions


def crc32(event):
    return consistent(event["id"].encode(), PARTITIONS)


def java(event, partitions=PARTITIONS):
    return murmur2(event["id"].encode(), partitions)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"place": crc32}, "predictions with murmur2 (as in Java), labels with crc32"),
        ({"key": lambda e: None, "place": lambda e: e["n"] % 4}, "has records with no key"),
        ({"key": lambda e: f"user-{e['n'] % 50}"}, "'labels' is not keyed by ID (key 'user-"),
        ({"place": lambda e: java(e, 3 if e["n"] < 200 else 4)}, "grew from 3 to 4 partitions"),
        ({"place": lambda e: (java, crc32)[e["n"] % 2](e)}, "has producers that hash keys"),
        ({"place": lambda e: e["n"] % 4}, "none of the usual hashes"),
    ],
)
def test_why_pairs_are_in_different_partitions(options, cause):
    finding = only("error", report(labelled=labels(EVENTS, **options)))
    assert cause in finding
    assert "join.repartition = true" in finding
    assert is_clean(report(labelled=labels(EVENTS, **options), join_repartition=True))


def test_unequal_partition_counts():
    text = report(labelled=labels(EVENTS, place=lambda e: java(e, 2)), counts=(4, 2))
    assert "has 4 partitions and 'labels' has 2" in only("error", text)


def test_another_key_will_do_if_both_topics_share_it():
    by_user = {"key": lambda e: f"user-{e['n'] % 50}"}
    assert is_clean(report(predictions(EVENTS, **by_user), labels(EVENTS, **by_user)))


# Matching


def test_the_field_that_would_match_is_named():
    def value(e):
        return {"event_id": f"row-{e['n']}", "request": e["id"], "label": e["label"]}

    text = report(labelled=labels(EVENTS, value), join_repartition=True)
    assert 'Try labels.id = "request"' in only("error", text)


def test_ids_that_differ_only_in_spelling():
    shouted = [e | {"id": e["id"].upper()} for e in EVENTS]
    assert "differ in case" in only("error", report(labelled=labels(shouted)))


def test_a_low_match_rate():
    text = report(predictions(EVENTS[::4]))
    assert "25% of labels have a prediction" in text
    assert "labels found no prediction" in only("warning", text)


def test_several_models_need_a_model_path():
    def model(name, scale):
        return predictions(
            EVENTS, lambda e: {"event_id": e["id"], "score": e["score"] * scale, "m": name}
        )

    scored = sorted(model("a", 1) + model("b", 2), key=lambda record: record["timestamp"])
    assert "predictions.model" in only("warning", report(scored))
    assert "Model 'b': The AUC" in report(scored, predictions_model="m")


def test_too_many_windows():
    text = report(predictions_segments={"id": "event_id"}, window_max_windows=100)
    assert "needs 401 windows" in only("warning", text)


# Time


def test_delays_beyond_max_delay():
    some = labels(EVENTS, delay=lambda e: 2 * HOUR if e["n"] % 10 == 0 else MINUTE)
    finding = only("warning", report(labelled=some, join_max_delay="1h"))
    assert "10% are beyond join.max_delay (1h)" in finding
    assert 'join.max_delay = "3h"' in finding
    assert "100% are beyond" in only("error", report(join_max_delay="10s"))


def test_labels_may_come_first():
    text = report(labelled=labels(EVENTS, delay=lambda e: -e["delay"]))
    assert is_clean(text)
    assert "100% come before it" in text


def test_a_retention_shorter_than_the_delay():
    text = report(labelled=labels(EVENTS, delay=lambda e: DAY), retention_ms=HOUR)
    assert "'predictions' has a retention of 1h, less than the labels' delay" in text


def test_delays_that_differ_by_class():
    skewed = labels(EVENTS, delay=lambda e: e["delay"] + (0 if e["label"] else DAY))
    assert "join.settle = true" in only("warning", report(labelled=skewed))
    assert is_clean(report(labelled=skewed, join_settle=True))


def test_disorder_beyond_grace():
    shuffled = labels(EVENTS)
    random.Random(1).shuffle(shuffled)
    grace = re.search(r'join.grace = "(\w+)"', only("warning", report(labelled=shuffled)))[1]
    assert is_clean(report(labelled=shuffled, join_grace=grace))


def test_a_gap_beyond_max_silence():
    month = events(step_ms=2 * HOUR)
    twice_a_week = labels(month, delay=lambda e: -e["time"] % (84 * HOUR))
    finding = only("warning", report(predictions(month), twice_a_week, join_max_silence="83h"))
    assert "a gap of 3d12h in the labels" in finding
    assert is_clean(report(predictions(month), twice_a_week, join_max_silence="5d"))


def test_labels_that_have_stopped():
    month = events(step_ms=2 * HOUR)
    assert "in the labels" in only("warning", report(predictions(month), labels(month[:300])))


# Scores


@pytest.mark.parametrize(
    ("score", "words"),
    [
        (lambda e: 0.99, "Every score is 0.99"),
        (lambda e: round(e["score"]), "look like predicted classes"),
        (lambda e: max(e["score"], 1 - e["score"]), "whichever class won"),
        (lambda e: 1 - e["score"], "positive class may be reversed"),
        (lambda e: e["delay"], "no better than chance"),
        (lambda e: e["score"] + e["label"], "rarely perfect"),
    ],
)
def test_scores_that_look_wrong(score, words):
    text = report(predictions(EVENTS, lambda e: {"event_id": e["id"], "score": score(e)}))
    assert re.search(f"warning .*{words}", text)
    assert "will work" in text


def test_four_reversed_pairs_are_enough_for_the_hint():
    pairs = [(0.1, 1), (0.2, 1), (0.8, 0), (0.9, 0)]
    few = [e | {"score": p, "label": y} for e, (p, y) in zip(EVENTS, pairs, strict=False)]
    finding = only("warning", report(predictions(few), labels(few)))
    assert "is 0.000: worse than chance, so the positive class may be reversed" in finding


def test_logits_are_fine():
    scored = predictions(EVENTS, lambda e: {"event_id": e["id"], "score": 100 * e["score"] - 50})
    assert is_clean(report(scored))


# What the worker and `replay` find too


def test_uuids_match_whatever_their_case():
    made = [e | {"id": str(uuid.UUID(int=e["n"] * 3**75))} for e in EVENTS]
    shouted = labels(made, lambda e: {"event_id": e["id"].upper(), "label": e["label"]})
    text = report(predictions(made), shouted)
    assert is_clean(text), text
    assert "(400 of 400)" in text
    assert "sample's 400 pairs" in text


def test_late_labels_of_one_class():
    late = labels(EVENTS, delay=lambda e: 2 * HOUR if e["label"] else MINUTE)
    text = report(labelled=late, join_max_delay="1h")
    assert re.search(r"100% of the positives \(\d+ of \d+\) and 0% of the negatives", text)


def test_zero_and_minus_one():
    mixed = labels(EVENTS, lambda e: {"event_id": e["id"], "label": e["label"] or -(e["n"] % 2)})
    assert "Both 0 and -1 occur" in only("warning", report(labelled=mixed))
    assert is_clean(report(labelled=mixed, labels_negative=[0, -1]))


def test_segment_values_that_look_alike():
    scored = predictions(
        EVENTS, lambda e: {"event_id": e["id"], "score": e["score"], "c": ["FR", "fr"][e["n"] % 2]}
    )
    assert "'FR' and 'fr'" in only("warning", report(scored, predictions_segments={"c": "c"}))


def test_skewed_traffic():
    by_customer = {"key": lambda e: "big" if e["n"] % 10 else e["id"]}
    text = report(predictions(EVENTS, **by_customer), labels(EVENTS, **by_customer))
    assert "Traffic is skewed" in only("warning", text)


@pytest.mark.parametrize(("a_day", "sample"), [(200, 1), (800, 0.25)])
def test_a_window_that_would_span_months(a_day, sample):
    made = events(1200, step_ms=DAY // a_day)
    topics = predictions(made), labels(made)
    finding = only("warning", report(*topics, join_sample=sample))
    assert "At 200 pairs a day" in finding
    assert "will span about 200 days" in finding
    assert is_clean(report(*topics, join_sample=sample, window_duration="30d"))


def test_a_model_that_would_retire():
    made = [e | {"time": e["time"] + 16 * DAY * (e["n"] > 200)} for e in EVENTS]
    scored = predictions(made, lambda e: {"event_id": e["id"], "score": e["score"], "m": "v1"})
    text = report(scored, labels(made), predictions_model="m")
    assert re.search("warning .*window.retire_after .*model 'v1'", text)


def test_backfills():
    made = events(step_ms=10 * MINUTE)
    backfilled = labels(made[40:]) + labels(made[:40])
    text = report(predictions(made), backfilled, window_duration="6h")
    assert "40 of 400 pairs (10%) were backfills" in text


# Only the check


@pytest.mark.parametrize("slow_share", [0.3, 0.55])
def test_a_class_that_comes_at_once_or_after_days(slow_share):
    """Its mean rank is about that of the other class."""

    def delay(e):
        is_slow = e["n"] % 20 < 20 * slow_share
        return (3 * DAY if is_slow else 1000) if e["label"] else 5000

    text = report(labelled=labels(EVENTS, delay=delay), join_max_silence="4d")
    assert "join.settle = true" in only("warning", text)


@pytest.mark.parametrize("seed", range(8))
def test_two_kinds_of_delay_need_not_depend_on_class(seed):
    rng = random.Random(seed)
    made = [e | {"delay": rng.choice([5000, 3 * DAY])} for e in EVENTS]
    text = report(labelled=labels(made), join_max_silence="4d")
    assert is_clean(text)
    medians = re.search(r"after (\w+) and negatives after (\w+)", text)
    assert ("does not seem to depend" in text) == (medians[1] == medians[2])


def test_a_state_directory_that_cannot_be_written(tmp_path):
    def faults(path):
        return directory.findings(Settings.model_validate({"state": {"dir": path}}))

    assert faults(tmp_path / "not" / "yet") == []
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    (tmp_path / "link").symlink_to(tmp_path / "unmounted")
    for path in "file", "file/below", "link":
        ((level, _, advice),) = faults(tmp_path / path)
        assert level == "error"
        assert "state.dir" in advice


@pytest.mark.parametrize(("failures", "says_so"), [(1, False), (10**6, True)])
def test_a_registry_that_is_away_while_paths_are_suggested(failures, says_so, monkeypatch):
    """Only the search for a better path reads the keys."""
    monkeypatch.setattr("worker.check.run._REGISTRY_PATIENCE_S", 0.05)
    answers = iter(range(failures))

    class Registry:
        def deserialize(self, *_):
            if next(answers, None) is not None:
                raise RegistryUnavailable("the Schema Registry is away")
            return {}

    scored = predictions(
        EVENTS, lambda e: {"event_id": e["id"], "p": e["score"]}, key=lambda e: "\0\0\0\0\1key"
    )
    text = report(scored, registry=Registry(), join_repartition=True)
    assert ("The Schema Registry is away." in text) == says_so
    assert ('Try predictions.score = "p"' in text) != says_so


def test_a_pooled_size_is_suggested_until_it_is_set():
    (size,) = re.findall(r"window.pooled_size = (\d+)", " ".join(report().split()))
    positives = sum(b'"label": 1' in label["value"] for label in labels(EVENTS)) / len(EVENTS)
    assert 1000 <= int(size) * min(positives, 1 - positives) < 2000
    assert "pooled_size" not in report(window_pooled_size=int(size))


def test_a_misspelt_model_in_the_alerts_is_named():
    assert "'defualt'" in only("warning", report(alerts_models={"defualt": {"below": 0.8}}))
    assert "alerts.models" not in report(alerts_models={"default": {"below": 0.8}})


def in_threes(field):
    """For every third event, that field of it and of the next two."""
    return lambda e: [field(it) for it in EVENTS[e["n"] : e["n"] + 3]]


HEADS = EVENTS[:399:3]
THREE_SCORES = in_threes(lambda e: [1 - e["score"], e["score"]])
BATCHES = predictions(HEADS, lambda e: {"event_id": e["id"], "predictions": THREE_SCORES(e)})
LISTS = labels(HEADS, lambda e: {"event_id": e["id"], "label": in_threes(lambda e: e["label"])(e)})


def test_batches_get_their_paths_and_then_no_complaint():
    text = report(BATCHES, LISTS)
    assert 'Try predictions.score = "predictions[*][1]"' in text
    assert 'Try labels.label = "label[*]"' in text
    text = report(BATCHES, LISTS, predictions_score="predictions[*][1]", labels_label="label[*]")
    assert is_clean(text), text
    assert "(399 of 399)" in text


def test_a_path_that_reads_one_row_of_several():
    text = report(BATCHES, labels(HEADS), predictions_score="predictions[0][1]")
    assert '"predictions[*][1]"' in only("warning", text)


def test_a_slice_that_does_not_fit_its_tensor():
    def tensor(e):
        return {"event_id": e["id"], "out": {"shape": [1, 3], "data": [0.1, e["score"], 0.2]}}

    text = report(predictions(EVENTS, tensor), predictions_score="out.data[1::2]")
    assert '"out.data[1::3]"' in only("warning", text)


def test_items_with_ids_of_their_own_need_repartitioning():
    ids = in_threes(lambda e: e["id"])
    scored = predictions(HEADS, lambda e: {"ids": ids(e), "p": THREE_SCORES(e)})
    config = {"predictions_id": "ids[*]", "predictions_score": "p[*][1]"}
    found = only("error", report(scored, **config))
    assert re.search("each item of a batch has an ID.*\n.*join.repartition = true", found)
    assert is_clean(report(scored, join_repartition=True, **config))
