"""IDs, scores, labels, weights, names and times, as producers spell them."""

import math
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from tests.decode.messages import NOW_MS, label, message, prediction, reason
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.record import LABEL, NO_TIME, PREDICTION, unpack_route


def scored(**fields):
    return {"event_id": "e1", "score": 0.5} | fields


def row(fields, **table):
    decoder = Decoder(Settings.model_validate({"predictions": table}), PREDICTION)
    return decoder.decode_rows([scored(**fields)], 4, NOW_MS)[0]


@pytest.mark.parametrize(
    ("sent", "score"),
    [(0.75, 0.75), ("0.75", 0.75), (" 7.5e-1 ", 0.75), (50, 50.0), (-3, -3.0), (0.003, 0.003)],
)
def test_a_score_is_taken_as_it_is(sent, score):
    record = prediction(scored(score=sent))
    assert (record.kind, record.score, record.weight, record.route) == (PREDICTION, score, 1, b"")
    assert (record.offset, record.time_ms, record.event_id) == (7, NOW_MS, b"e1")


@pytest.mark.parametrize(
    "sent",
    [math.nan, math.inf, -math.inf, None, True, "NaN", "", "1_0", "0,75", [0.5], {}, 10**400],
)
def test_a_score_that_is_no_finite_number_is_refused_by_name(sent):
    assert "field 'p'" in reason(prediction(scored(p=sent), score="p"))


def test_a_missing_score_is_refused_by_name():
    assert reason(prediction({"event_id": 1})) == (
        "predictions.score: field 'score' is missing or null"
    )


def test_nan_in_another_field_does_no_harm():
    assert prediction(scored(feature=math.nan)).score == 0.5


@pytest.mark.parametrize("sent", ["Sw==", "AkM=", "AeJA", {"scale": 2, "value": "Sw=="}])
def test_a_base64_decimal_names_the_connector_setting(sent):
    assert "decimal.handling.mode" in reason(prediction(scored(score=sent)))
    assert "decimal.handling.mode" in reason(label({"event_id": 1, "label": sent}))


@pytest.mark.parametrize(
    ("sent", "positive"),
    [(value, True) for value in (1, 1.0, True, "1", "1.0", "True", "TRUE", "yes", " Yes ")]
    + [(value, False) for value in (0, -0.0, -1, False, "0", "0.0", "-1", "no", "false")],
)
def test_usual_labels_need_no_config(sent, positive):
    record = label({"event_id": "e1", "label": sent})
    assert (record.kind, record.positive) == (LABEL, positive)


@pytest.mark.parametrize("sent", ["fraud", "SPAM", 2, 0.5])
def test_other_labels_are_never_guessed(sent):
    assert reason(label({"event_id": "e1", "label": sent})).endswith(
        "labels.positive and labels.negative"
    )


@pytest.mark.parametrize(
    ("table", "sent", "positive"),
    [
        ({"positive": ["fraud", 2]}, "Fraud", True),
        ({"positive": ["fraud", 2]}, "2", True),
        ({"positive": "fraud"}, "ok", False),
        ({"positive": [0]}, 1, False),
        ({"negative": "négatif"}, "Ne\u0301gatif", False),
        ({"negative": ["ok"]}, "fraud", True),
        ({"positive": ["fraud"], "negative": ["ok"]}, "ok", False),
        ({"all_positive": True}, None, True),
    ],
)
def test_named_labels(table, sent, positive):
    record = label({"event_id": "e1", "label": sent}, **table)
    assert (record.kind, record.positive) == (LABEL, positive)


def test_a_label_in_neither_list_is_refused():
    record = label({"event_id": 1, "label": "pending"}, positive=["fraud"], negative=["ok"])
    assert "'pending', which is not in labels.positive or labels.negative" in reason(record)


@pytest.mark.parametrize("sent", [None, "", " ", [], {}, math.nan])
def test_no_label_is_not_the_other_class(sent):
    assert "labels.label" in reason(label({"event_id": 1, "label": sent}, positive=["fraud"]))


@pytest.mark.parametrize("number", [0, -7, 42, 2**53 + 1, 2**63 + 1, 2**64 + 1, -(2**70), 10**400])
def test_a_number_and_its_text_are_one_id(number):
    ids = [prediction(scored(event_id=n)).event_id for n in (number, str(number), number + 1)]
    assert ids == [str(n).encode() for n in (number, number, number + 1)]


@pytest.mark.parametrize("text", ["é", "事件-1", "🙂", " padded ", "007"])
def test_text_ids_are_kept_exactly(text):
    raw = f'{{"event_id": "{text}", "score": 1}}'.encode()
    assert prediction(raw).event_id == prediction(scored(event_id=text)).event_id == text.encode()


def test_a_whole_float_is_an_id_only_while_it_is_exact():
    assert prediction(scored(event_id=42.0)).event_id == b"42"
    assert "too large" in reason(prediction(scored(event_id=1e20)))


@pytest.mark.parametrize("sent", ["", None, True, 1.5, math.nan, [1], {}, "\ud800", "x" * 1025])
def test_what_is_no_id_is_refused_by_name(sent):
    assert "predictions.id: field 'event_id'" in reason(prediction(scored(event_id=sent)))


def test_the_id_limit_counts_bytes():
    assert len(prediction(scored(event_id="é" * 512)).event_id) == 1024
    assert "1,026 bytes" in reason(prediction(scored(event_id="é" * 513)))


@pytest.mark.parametrize(
    "sent",
    [
        "2026-01-05T09:00:00.123Z",
        "2026-01-05T09:00:00.123",
        "2026-01-05 09:00:00,123",
        "2026-01-05t09:00:00.123z",
        "2026-01-05T10:30:00.123999999+01:30",
        "2026-01-05T04:00:00.123-0500",
        "20260105T090000.123Z",
        "2026-01-05 09:00:00.123 UTC",
        "2026-01-05 10:00:00.123 +0100 CET",
        "2026-01-05T10:00:00.123+01:00[Europe/Paris]",
        "2026/1/5 9:00:00.123",
        1767603600.123,
        "1767603600.123",
        1767603600123,
        1767603600123.0,
        "1767603600123",
        1767603600123456,
        1767603600123999999,
    ],
)
def test_spellings_of_one_instant(sent):
    assert prediction(scored(t=sent), time="t").time_ms == 1767603600123


@pytest.mark.parametrize("sent", [1767571200, "1767571200", "2026-01-05", "2026/01/05"])
def test_whole_seconds_and_dates(sent):
    assert prediction(scored(t=sent), time="t").time_ms == 1767571200000


@pytest.mark.parametrize(
    ("sent", "utc_hour"),
    [
        ("2026-01-05+01:00", -1),
        ("2026-01-05+0530", -5.5),
        ("20260105+01", -1),
        ("2026-W02-1+01:00", -1),
        ("2026-01-05-05:00", 5),
        ("2026-01-05Z", 0),
        ("2026-01-05+10:00:00", 10),  # a space, as a URL has it
        ("2026-01-05_10:00", 10),
        ("20260105-10:00:00.000", 10),
    ],
)
def test_an_offset_after_a_date_is_told_from_a_time_of_day(sent, utc_hour):
    assert prediction(scored(t=sent), time="t").time_ms == 1767571200000 + utc_hour * 3_600_000


@pytest.mark.parametrize(
    "sent",
    [
        None,
        True,
        -1,
        10**30,
        1e300,
        "01/02/2026",
        "2026-13-01",
        "1969-12-31",
        "2026-01-05 9:00 PST",
        "2026-01-05 10.30",
        "2026-01-05T10:30,5Z",
        "2026/1/5 9:30.5",
        "2026-01-05110:00",
    ],
)
def test_what_is_no_time_is_refused_by_name(sent):
    assert "predictions.time: field 't'" in reason(prediction(scored(t=sent), time="t"))


def test_a_time_may_be_max_future_ahead_and_no_more():
    limit = NOW_MS + 15 * 60_000
    assert prediction(message(scored(), timestamp=limit)).time_ms == limit
    record = prediction(message(scored(), timestamp=limit + 1))
    assert "10:15:00.001Z, more than join.max_future (15m) after the present" in reason(record)
    assert record.time_ms == NO_TIME


def test_a_time_field_is_also_held_to_the_record_timestamp():
    written = NOW_MS - 86_400_000
    limit = written + 15 * 60_000
    assert prediction(message(scored(t=limit), timestamp=written), time="t").time_ms == limit
    late = message(scored(t=limit + 1), timestamp=written)
    assert "after the record's timestamp" in reason(prediction(late, time="t"))


def test_a_record_with_no_timestamp_needs_a_time_path():
    sent = message(scored(t=NOW_MS), timestamp=-1)
    assert "no timestamp" in reason(prediction(sent))
    assert prediction(sent, time="t").time_ms == NOW_MS


@pytest.mark.parametrize("sent", [0, 1e-12, 20, "2.5", 1e12])
def test_weights(sent):
    assert prediction(scored(w=sent), weight="w").weight == float(sent)


@pytest.mark.parametrize("sent", [None, -1, 1e-13, 1.1e12, math.nan, True])
def test_other_weights_are_refused(sent):
    assert "predictions.weight" in reason(prediction(scored(w=sent), weight="w"))


@pytest.mark.parametrize(
    ("fields", "model", "segments"),
    [
        ({"m": "fraud", "v": 3, "c": "FR"}, "fraud:3", {"country": "FR"}),
        ({"m": "fraud", "v": "3", "c": None}, "fraud:3", {}),
        ({"m": "fraud", "c": ""}, "fraud", {}),
        ({"m": "fraud", "c": "Peru\u0301"}, "fraud", {"country": "Perú"}),
        ({"m": "default", "c": True}, "default", {"country": "true"}),
        ({"m": 7, "v": 1.5, "c": 33.0}, "7:1.5", {"country": "33"}),
        ({"m": "é", "c": 2**70 + 1}, "é", {"country": str(2**70 + 1)}),
    ],
)
def test_models_and_segments(fields, model, segments):
    record = prediction(scored(**fields), model=["m", "v"], segments={"country": "c"})
    assert unpack_route(record.route) == (model, segments)


@pytest.mark.parametrize(
    ("fields", "setting"),
    [
        ({"v": 3}, "model"),
        ({"m": ["a"]}, "model"),
        ({"m": "x" * 200, "v": "y" * 200}, "model"),
        ({"m": "a", "c": "x" * 257}, "segments.country"),
        ({"m": "a", "c": "\ud800"}, "segments.country"),
    ],
)
def test_what_is_no_name_is_refused(fields, setting):
    record = prediction(scored(**fields), model=["m", "v"], segments={"country": "c"})
    assert f"predictions.{setting}" in reason(record)


def test_remembered_routes_keep_equal_values_of_different_types_apart():
    decoder = Decoder(
        Settings.model_validate({"predictions": {"segments": {"s": "s"}}}), PREDICTION
    )
    sent = [1, True, "1", 0, False, *range(20_000), True]
    records = decoder.decode_messages([message(scored(s=value)) for value in sent], NOW_MS)
    assert [unpack_route(r.route)[1]["s"] for r in records] == [str(v).lower() for v in sent]


def test_a_row_has_time_0_unless_a_path_is_set():
    assert (row({}).time_ms, row({}).offset) == (0, 4)
    assert row({"t": datetime.fromtimestamp(5, UTC)}, time="t").time_ms == 5000
    assert row({"t": date(1970, 1, 2)}, time="t").time_ms == 86_400_000


def test_a_row_may_hold_decimals():
    record = row({"event_id": Decimal("42"), "score": Decimal("0.75")})
    assert (record.event_id, record.score) == (b"42", 0.75)


def test_a_row_may_name_a_column_by_the_whole_path():
    record = row({"@key": "k", "a.b[1]": "0.25"}, id="@key", score="a.b[1]")
    assert (record.event_id, record.score) == (b"k", 0.25)
