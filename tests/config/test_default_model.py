"""`predictions.default_model` names the model of predictions that name none."""

import pytest
from pydantic import ValidationError

from tests.decode.messages import NOW_MS, message
from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, unpack_route
from worker.core.windows.names import WindowName

DAY = 86_400_000


def settings_of(**predictions):
    return Settings.model_validate({"predictions": predictions})


@pytest.mark.parametrize(
    ("keys", "route"),
    [
        ({}, ("fraud", {})),
        ({"segments": {"country": "country"}}, ("fraud", {"country": "fi"})),
        ({"model": "name"}, ("ads", {})),
    ],
)
def test_it_names_the_model_unless_a_path_does(keys, route):
    decoder = Decoder(settings_of(default_model="fraud", **keys), PREDICTION)
    sent = message({"event_id": 1, "score": 0.5, "country": "fi", "name": "ads"})
    (record,) = decoder.decode_messages([sent], NOW_MS)
    assert unpack_route(record.route) == route


@pytest.mark.parametrize("name", ["", " ", "é" * 129, 3])
def test_a_name_that_no_window_could_have_is_refused(name):
    with pytest.raises(ValidationError, match="default_model"):
        settings_of(default_model=name)


def test_its_window_never_retires():
    settings = settings_of(default_model="fraud", time="at")
    processor = Processor(settings, 0)
    for side, fields in [
        (PREDICTION, {"event_id": 1, "score": 0.5, "at": NOW_MS - 1000}),
        (LABEL, {"event_id": 1, "label": 1}),
        (PREDICTION, {"event_id": 2, "score": 0.5, "at": NOW_MS + 90 * DAY}),
    ]:
        sent = message(fields, timestamp=fields.get("at", NOW_MS))
        processor.take(Decoder(settings, side).decode_messages([sent], NOW_MS + 90 * DAY))
    assert list(processor.windows()) == [WindowName("fraud")]
