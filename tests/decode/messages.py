"""Build real client messages and decode them, with no broker."""

import json
from unittest import mock

from confluent_kafka import Message

from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.record import DEAD_LETTER, LABEL, PREDICTION

NOW_MS = 1_767_607_200_000  # 2026-01-05T10:00:00Z


def message(value, key=None, headers=None, timestamp=NOW_MS, offset=7, topic="in"):
    if not isinstance(value, bytes | None):
        value = json.dumps(value).encode()
    return Message(topic, 3, offset, key, value, headers, timestamp=(1, timestamp))


def whole_decoder(settings, side):
    """One that parses every value whole."""
    with mock.patch("worker.core.decode.decoder.projection_of", return_value=None):
        return Decoder(settings, side)


def decode(side, sent, table, registry=None):
    name = "predictions" if side == PREDICTION else "labels"
    decoder = Decoder(Settings.model_validate({name: table}), side, registry)
    sent = sent if isinstance(sent, Message) else message(sent)
    (record,) = decoder.decode_messages([sent], NOW_MS)
    return record


def prediction(sent, **table):
    return decode(PREDICTION, sent, table)


def label(sent, **table):
    return decode(LABEL, sent, table)


def reason(record):
    assert record.kind == DEAD_LETTER
    return record.dead_letter.reason
