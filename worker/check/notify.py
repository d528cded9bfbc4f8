"""Whether each of `notify.urls` takes a message."""

import time
from collections.abc import Iterator

from worker.check.remark import Remark, error, ok
from worker.config import Settings
from worker.core.windows.update import SCHEMA, iso_time
from worker.notify.endpoint import Endpoint, Undelivered


def try_endpoints(settings: Settings) -> Iterator[tuple[str, list[Remark]]]:
    """Each gets the opening of an incident 0, which a pager must be told by hand to close."""
    now = iso_time(int(time.time() * 1000))
    event = {
        "schema": SCHEMA,
        "group_id": settings.kafka.group_id,
        "sequence": 0,
        "alert": "test",
        "state": "firing",
        "incident": 0,
        "incident_state": "opened",
        "model": None,
        "segment": {},
        "time": now,
        "since": now,
        "message": "This is a test from `auc-worker check --notify`. Nothing is wrong.",
    }
    remarks = []
    for number, url in enumerate(settings.notify.urls):
        endpoint = Endpoint(number, url)
        try:
            endpoint.send(event)
            remarks.append(ok(f"{endpoint.name} took the test message."))
        except Undelivered as failure:
            advice = "See that the URL is whole and current, and that this machine can reach it."
            remarks.append(error(f"{endpoint.name} did not take it: {failure}.", advice))
    yield "Notifications", remarks or [error("There is nowhere to send it.", "Set notify.urls.")]
