"""Send the demo's traffic to Kafka as JSON.

`python -m worker.demo.sender HOST:PORT` repeats the story until it is stopped, on the topics
`predictions` and `labels`. That gives the compose file's dashboard something to show.
"""

import sys
import time
from collections.abc import Iterable
from contextlib import closing
from typing import Final

import orjson

from worker.config import Settings
from worker.core.record import PREDICTION
from worker.demo.traffic import PARTITIONS, Schedule, Send, story
from worker.errors import WorkerError
from worker.kafka.commands.demo import DemoProducer
from worker.views.watch.terminal import until_stopped

_STORY_S: Final = 300


class Sender(DemoProducer):
    """A producer of the demo's predictions and labels."""

    def __init__(self, settings: Settings, model: str) -> None:
        super().__init__(settings, PARTITIONS)
        self._model = model
        self._topics = settings.input_topics

    def send_all(self, records: Iterable[Send], id_prefix: str = "") -> None:
        for side, row, value, time_ms, segment in records:
            event_id, prediction = f"{id_prefix}{row}", {"model": self._model, "score": value}
            body = {**prediction, **segment} if side == PREDICTION else {"label": value}
            message = orjson.dumps({"event_id": event_id, **body})
            self.send(self._topics[side], event_id.encode(), message, time_ms)
        self.check()


def repeat_story(bootstrap_servers: str) -> None:
    traffic = story()
    settings = Settings.model_validate({"kafka": {"bootstrap_servers": bootstrap_servers}})
    with until_stopped(), closing(Sender(settings, traffic.model)) as sender:
        while True:
            schedule = Schedule(traffic, _STORY_S)
            id_prefix = f"{schedule.time_ms}-"  # or each telling would be a duplicate of the first
            while schedule.progress < 1:
                sender.send_all(schedule.due(), id_prefix)
                time.sleep(0.1)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -m worker.demo.sender HOST:PORT")
    try:
        repeat_story(sys.argv[1])
    except WorkerError as error:
        sys.exit(str(error))
