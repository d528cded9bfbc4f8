"""The worker's job in Quix Streams: `join_asof`, then river's rolling AUC for each partition.

river's windows stay in memory, so unlike the worker's they would not survive a restart.
"""

import json
import sys
from collections import Counter, defaultdict
from datetime import timedelta

from quixstreams import Application, message_context
from river.metrics import RollingROCAUC

WINDOW_SIZE = 10_000
UPDATE_EVERY = 1000


def main(
    servers: str, group: str, predictions: str, labels: str, _: str, pairs: str, state_dir: str
) -> None:
    app = Application(
        servers,
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        consumer_extra_config={"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 10},
        state_dir=state_dir,
        loglevel="WARNING",
    )
    windows = defaultdict(lambda: RollingROCAUC(WINDOW_SIZE))
    pairs_seen = Counter()
    pairs_left = int(pairs)

    def take(pair: dict) -> list[dict]:
        nonlocal pairs_left
        partition = message_context().partition
        windows[partition].update(pair["label"], pair["score"])
        pairs_seen[partition] += 1
        pairs_left -= 1
        if not pairs_left:
            app.stop()
        if pairs_seen[partition] % UPDATE_EVERY:
            return []
        return [{"partition": partition, "auc": windows[partition].get()}]

    joined = app.dataframe(app.topic(labels)).join_asof(
        app.dataframe(app.topic(predictions)), on_merge="keep-left", grace_ms=timedelta(days=7)
    )
    joined.apply(take, expand=True).to_topic(app.topic(f"{group}-updates"))
    app.run()
    aucs = {partition: window.get() for partition, window in windows.items()}
    print(json.dumps({"pairs": pairs_seen.total(), "aucs": aucs}))


if __name__ == "__main__":
    main(*sys.argv[1:])
