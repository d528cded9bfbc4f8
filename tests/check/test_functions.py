"""The check sees records as the user's functions leave them."""

import gzip
import struct

from tests.check.test_findings import EVENTS, is_clean, only, report
from tests.check.topics import labels, predictions
from tests.decode.examples import DESERIALIZERS, named, text


def test_paths_are_suggested_from_what_the_functions_give():
    scored = predictions(
        EVENTS, lambda e: gzip.compress(text({"event_id": e["id"], "x": e["score"]}))
    )
    assert "predictions.value_deserializer" in only("error", report(scored))
    functions = {
        "predictions_value_deserializer": f"{DESERIALIZERS}:gzip",
        "predictions_transform": named(lambda it: {"proba": it.pop("x"), **it}),
    }
    assert 'Try predictions.score = "proba".' in only("error", report(scored, **functions))
    assert is_clean(report(scored, **functions, predictions_score="proba"))


def test_a_transform_that_returns_nothing_is_an_error():
    assert "labels.transform ignores it" in only(
        "error", report(labels_transform=named(lambda _: None))
    )


def test_binary_keys_that_match_nothing_name_the_setting():
    scored = [
        it | {"key": struct.pack(">q", int(it["key"][1:]))}
        for it in predictions(EVENTS, lambda e: {"score": e["score"]})
    ]
    labelled = labels(EVENTS, lambda e: {"event_id": e["n"], "label": e["label"]})
    config = {"predictions_id": "@key", "join_repartition": True}
    found = only("error", report(scored, labelled, **config))
    assert "0x0000000000000001" in found
    assert "predictions.key_deserializer" in found
    config["predictions_key_deserializer"] = f"{DESERIALIZERS}:long"
    assert is_clean(report(scored, labelled, **config))


def test_advice_for_one_part_of_an_id_keeps_the_others():
    scored = predictions(
        EVENTS, lambda e: {"event_id": e["id"], "itemId": e["n"], "score": e["score"]}
    )
    labelled = labels(
        EVENTS, lambda e: {"event_id": e["id"], "item_id": e["n"], "label": e["label"]}
    )
    found = report(
        scored, labelled, predictions_id=["event_id", "item_id"], labels_id=["event_id", "item_id"]
    )
    assert 'Try predictions.id = ["event_id", "itemId"]' in only("error", found)
    found = report(
        scored, labelled, predictions_id=["event_id", "itemId"], labels_id=["event_id", "item_id"]
    )
    assert is_clean(found)
    assert "One reads as ID ('e" in found


def test_a_list_of_classes_is_not_suggested_as_a_batch():
    def value(e):
        out = [{"label": "ham", "score": 1 - e["score"]}, {"label": "spam", "score": e["score"]}]
        return {"event_id": e["id"], "out": sorted(out, key=lambda it: -it["score"])}

    found = only("error", report(predictions(EVENTS, value)))
    assert r"out[label=\"spam\"].score" in found
    assert "[*]" not in found
