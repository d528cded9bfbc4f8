"""Each file in config/ turns its producer's messages into pairs, with no other setting."""

import json
import re
from base64 import b64encode
from pathlib import Path

import pytest

from tests.decode.messages import NOW_MS, message
from tests.registry.producers import SCORED, Outcome, serializer
from tests.registry.server import LoopbackRegistry
from tests.registry.waiting import patiently
from worker.config import Settings, load_settings
from worker.config.comparisons import ComparisonSettings
from worker.core.decode import Decoder
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION
from worker.kafka.registry import open_registry

ROOT = Path(__file__).parents[2]
EVENTS = [(1, 0.4, 1), (2, 0.9, 0), (3, 0.4, 0), (4, 0.95, 1)]  # ID, score, label
AUC = 0.625
PREDICTIONS = [message({"event_id": id, "score": score}) for id, score, _ in EVENTS]
LABELS = [message({"event_id": id, "label": label}) for id, _, label in EVENTS]
KEYS = [
    (table, key)
    for table, section in Settings.model_fields.items()
    for key in getattr(section.annotation, "model_fields", ComparisonSettings.model_fields)
]


def last_update(example, predictions=PREDICTIONS, labels=LABELS, **label_keys):
    settings = load_settings(ROOT / "config" / f"{example}.toml")
    settings = settings.model_copy(update={"labels": settings.labels.model_copy(update=label_keys)})
    registry, processor = open_registry(settings), Processor(settings, 0)
    for side, messages in (PREDICTION, predictions), (LABEL, labels):
        decoder = Decoder(settings, side, registry)
        processor.take(patiently(decoder.decode_messages, messages, NOW_MS))
    if settings.join.settles:
        processor.expire_all()
    processor.publish_changed()
    output = processor.drain()
    assert output.dead_letters == []
    return output.updates[-1]


def test_the_commented_file_holds_the_defaults_and_a_pooled_size():
    pooled = Settings.model_validate({"window": {"pooled_size": 40_000}})
    assert load_settings(ROOT / "config/worker.toml") == pooled
    assert last_update("worker")["auc"] == AUC


def test_the_commented_file_has_every_key_and_each_example_is_valid(tmp_path):
    text = (ROOT / "config/worker.toml").read_text()
    path = tmp_path / "all.toml"
    path.write_text(re.sub(r'(?m)^# (?=[\w".:]+ = )', "", text))
    tables = dict(load_settings(path))
    tables["comparisons"] = tables["comparisons"]["rollout"]
    missing = [(t, key) for t, key in KEYS if key not in tables[t].model_fields_set]
    assert missing == [("predictions", "classes")]  # which rules out some others
    assert "set classes as in ticket-router.toml" in text


def sample_records(example):
    lines = (ROOT / "config" / f"{example}.toml").read_text().splitlines()
    return [json.loads(line[1:]) for line in lines if line.startswith("#   {")]


def test_the_ticket_router_reads_the_records_that_it_shows():
    prediction, label = sample_records("ticket-router")
    scores = {"billing": 0.1, "login": 0.8, "shipping": 0.05, "other": 0.05}
    predictions = prediction, prediction | {"ticket_id": "t2", "probabilities": scores}
    labels = label, {"ticket_id": "t2", "queue": "login"}
    assert (
        last_update("ticket-router", [*map(message, predictions)], [*map(message, labels)])["auc"]
        == 1
    )


def test_the_click_model_reads_the_records_that_it_shows():
    impression, click = sample_records("click-model")
    impressions = [message(impression), message(impression | {"event_id": "e2", "score": 0.01})]
    assert last_update("click-model", impressions, [message(click)])["auc"] == 1


def test_the_manual_has_every_key():
    manual = (ROOT / "docs/configuration.md").read_text()
    sections = {part.partition("\n")[0]: part for part in manual.split("\n## ")}
    for table, key in KEYS:
        (section,) = [text for title, text in sections.items() if f"`[{table}]`" in title]
        assert f"| `{key}` |" in section, f"{table}.{key}"


def test_kserve():
    def logged(id, kind, value):
        headers = [("ce_id", b"%d" % id), ("ce_type", b"org.kubeflow.serving.inference." + kind)]
        return message(value, b"another key", headers)

    sent = [logged(id, b"request", {"instances": [[1, 2]]}) for id, _, _ in EVENTS]
    sent += [logged(id, b"response", {"predictions": [[1 - p, p]]}) for id, p, _ in EVENTS]
    update = last_update("kserve", predictions=sent)
    assert (update["auc"], update["join"]["ignored"]) == (AUC, 4)


def test_open_inference():
    def response(id, score):
        outputs = [
            {"name": "proba", "shape": [1, 2], "data": [1 - score, score]},
            {"name": "class", "shape": [1], "data": [round(score)]},
        ]
        model = {"model_name": "fraud", "model_version": "3"}
        return message({**model, "id": str(id), "outputs": outputs[:: 1 if id % 2 else -1]})

    update = last_update("open-inference", predictions=[response(id, p) for id, p, _ in EVENTS])
    assert (update["auc"], update["model"]) == (AUC, "fraud:3")


@pytest.mark.parametrize("example", ["kserve", "open-inference"])
def test_a_model_servers_batch_counts_whole(example):
    rows = [[1 - score, score] for _, score, _ in EVENTS]
    outputs = [{"name": "proba", "shape": [4, 2], "data": [it for row in rows for it in row]}]
    value = {"predictions": rows, "model_name": "m", "id": "b", "outputs": outputs}
    headers = [("ce_id", b"b"), ("ce_type", b"org.kubeflow.serving.inference.response")]
    sent, labels = [message(value, None, headers)], [label for *_, label in EVENTS]
    by_row = [message({"event_id": "b", "row": n, "label": it}) for n, it in enumerate(labels)]
    as_list = [message({"event_id": "b", "label": labels})]
    assert last_update(example, sent, by_row, row="row")["auc"] == AUC
    assert last_update(example, sent, as_list, label="label[*]")["auc"] == AUC


def test_sagemaker_capture():
    def captured(id, score):
        data = json.dumps({"probability": score})
        output = {"encoding": "JSON", "data": data}
        if id % 2:
            output = {"encoding": "BASE64", "data": b64encode(data.encode()).decode()}
        metadata = {"inferenceId": str(id)}
        return message({"captureData": {"endpointOutput": output}, "eventMetadata": metadata})

    sent = [captured(id, score) for id, score, _ in EVENTS]
    assert last_update("sagemaker-capture", predictions=sent)["auc"] == AUC


def test_sagemaker():
    def truth(id, label):
        data = {"encoding": "CSV", "data": str(label)}
        return message({"eventMetadata": {"eventId": str(id)}, "groundTruthData": data})

    assert last_update("sagemaker", labels=[truth(id, y) for id, _, y in EVENTS])["auc"] == AUC


def test_debezium():
    def change(op, id, fraud, after_ms):
        row = {"event_id": id, "fraud": fraud}
        rows = {"before": row, "after": None} if op == "d" else {"before": None, "after": row}
        return message({"op": op, **rows, "source": {"ts_ms": NOW_MS + after_ms}})

    created = [change("c", id, False, 1) for id, _, _ in EVENTS]
    chargebacks = [change("u", id, True, 2) for id, _, label in EVENTS if label]
    deleted = [change("d", 1, True, 3), message(None)]
    update = last_update("debezium", labels=created + chargebacks + created + deleted)
    assert (update["auc"], update["pairs_seen"]) == (AUC, 4)
    assert (update["join"]["corrections"], update["join"]["ignored"]) == (2, 2)


@pytest.mark.parametrize("id_path", ["", "@key.payload.id"])
def test_kafka_connect(monkeypatch, id_path):
    if id_path:
        monkeypatch.setenv("AUC_WORKER__LABELS__ID", id_path)
    sent = [
        message(
            {"schema": {"type": "struct"}, "payload": {"id": None if id_path else id, "y": label}},
            b'{"schema": {"type": "struct"}, "payload": {"id": %d}}' % id,
        )
        for id, _, label in EVENTS
    ]
    assert last_update("kafka-connect", labels=sent)["auc"] == AUC


def test_schema_registry(monkeypatch):
    with LoopbackRegistry() as server:
        monkeypatch.setenv("AUC_WORKER__REGISTRY__URL", server.url)
        avro = serializer(server, "avro", SCORED)
        protobuf = serializer(server, "protobuf", Outcome, in_header=True)
        scored = [avro({"event_id": str(id), "score": score}) for id, score, _ in EVENTS]
        labelled = [protobuf({"event_id": id, "label": bool(y)}) for id, _, y in EVENTS]
        sides = [
            [message(value, None, headers) for value, headers in side]
            for side in (scored, labelled)
        ]
        assert last_update("schema-registry", *sides)["auc"] == AUC


def test_clicks():
    clicks = [message({"event_id": id}) for id, _, label in EVENTS if label]
    update = last_update("clicks", labels=clicks)
    assert (update["auc"], update["negatives"]) == (AUC, 2)
