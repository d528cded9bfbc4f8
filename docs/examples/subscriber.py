"""Print each model's AUC and incidents: python subscriber.py HOST:PORT [TOPIC ...]"""

import json
import sys
from contextlib import closing, suppress

from confluent_kafka import Consumer

settings = {
    "bootstrap.servers": sys.argv[1],
    "group.id": "auc-subscriber",
    "auto.offset.reset": "earliest",
    "isolation.level": "read_committed",  # or a crashed worker's output would appear twice
}
with closing(Consumer(settings)) as consumer, suppress(KeyboardInterrupt):
    consumer.subscribe(sys.argv[2:] or ["auc-updates", "auc-alerts"])
    while True:
        record = consumer.poll(0.5)
        if record is None:
            continue
        if record.error():
            print(record.error().str(), file=sys.stderr)
        elif record.value() is not None:  # a retired window leaves a tombstone
            event = json.loads(record.value())
            group = event.get("group_id")  # groups may share the topics, and the models' names
            whose = f"{event['time']} {group!r} {event['model']!r} {event['segment']}"
            if "alert" in event:
                state = event.get("incident_state", "open")  # an earlier release's have none
                if state != "open":  # page here: once as it opens, and once as it closes
                    print(whose, "INCIDENT", event["incident"], state, flush=True)
                print(whose, event["alert"], event["state"], event["message"], flush=True)
            elif event["scope"] == "pooled":
                print(whose, "AUC", event["auc"], flush=True)
