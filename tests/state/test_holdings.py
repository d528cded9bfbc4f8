"""What a partition sends the pool after a restart with a shorter window."""

import pytest

from worker.config import Settings
from worker.core.processor import Processor
from worker.core.record import LABEL, PREDICTION, Record
from worker.core.windows.edits import Edits, EditWriter
from worker.core.windows.window import Window


@pytest.mark.parametrize("shorter", [{"size": 10}, {"duration": "10s"}], ids=str)
def test_it_sends_all_that_it_held_as_the_pool_may_still_have_the_longer_one(shorter):
    processor = Processor(Settings.model_validate({"window": {"size": 100}}), 0)
    for n in range(100):
        place = 0, 1000 * (n + 1), b"%d" % n
        processor.take([Record(PREDICTION, *place, score=n), Record(LABEL, *place, positive=n % 2)])
    ((name, before),) = processor.open_windows.by_name.items()
    header, change = before.changes()

    edits = EditWriter()
    window = Window(name, 0, 0, Settings.model_validate({"window": shorter}).window, edits)
    window.restore(header, [change])
    window.send_restored(lambda: None)
    sent = Edits(edits.drain())
    assert (sent.first_indexes, sent.count) == ([0], 100)
