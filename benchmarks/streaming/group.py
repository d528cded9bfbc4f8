"""One consumer group of one real worker, and the check of what it committed."""

import json
import shutil
import sys

import numpy as np
import orjson

from benchmarks.streaming import sizes
from benchmarks.streaming.bench import PARTITIONS, Bench, expect
from benchmarks.streaming.process import Cost, Process
from benchmarks.streaming.traffic import WINDOW_SIZE, Traffic

NEVER_EXPECTED = ("pending_labels", "expired_labels", "duplicates", "ignored", "dead_letters")


class Group:
    def __init__(self, bench: Bench, inputs: Traffic, settings: dict[str, object] | None = None):
        self._bench = bench
        self._inputs = inputs
        self.partitions = inputs.partitions
        self.name = bench.new_name("worker")
        self.state_dir = bench.folder(self.name) / "state"
        # Not compacted, so that every update can be seen.
        self.updates_topic = bench.create_topic(f"{self.name}-updates", partitions=1)
        self.journal = f"{self.name}-journal"
        self._config = bench.folder(self.name) / "worker.toml"
        self._write_config(
            {
                "kafka.bootstrap_servers": bench.servers,
                "kafka.group_id": self.name,
                "predictions.topic": inputs.predictions_topic,
                "labels.topic": inputs.labels_topic,
                "output.topic": self.updates_topic,
                "output.dead_letter_topic": f"{self.name}-dead-letters",
                "output.alert_topic": f"{self.name}-alerts",
                "state.dir": str(self.state_dir),
                **(settings or {}),
            }
        )

    def _write_config(self, settings: dict[str, object]) -> None:
        self._config.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in settings.items()))

    def start(self, *flags: str) -> Process:
        command = [sys.executable, "-m", "worker", "run", "--config", self._config, *flags]
        return self._bench.launch(self.name, [*self._bench.worker_prefix, *command])

    def run_to_end(self) -> Cost:
        return self.start("--exit-at-end").wait()

    def state_mib(self) -> float:
        return sizes.directory_bytes(self.state_dir) / 2**20

    def wipe_state_dir(self) -> None:
        shutil.rmtree(self.state_dir)

    def remove(self) -> None:
        self._bench.delete_topics(self.name)
        shutil.rmtree(self.state_dir, ignore_errors=True)

    def check(self) -> dict[int | None, dict]:
        """Compare each partition's last update with scikit-learn. The pooled one is under None."""
        last = {}
        for message in self._bench.read(self.updates_topic):
            if message.value():
                update = orjson.loads(message.value())
                if not update["segment"] and update["scope"] != "forecast":
                    last[update["partition"]] = update
        events, exact_auc = self._inputs.labelled_events(), self._inputs.exact_auc
        homes = self._inputs.homes(events)
        shares = {it["partition"]: it for it in last.get(None, {}).get("partitions", ())}
        union = []
        for partition in range(self._inputs.partitions):
            update, pairs = last.get(partition, {}), events[homes == partition]
            expect(f"Partition {partition}'s pairs_seen", update.get("pairs_seen"), len(pairs))
            window = pairs[-WINDOW_SIZE:]
            expect(f"Partition {partition}'s AUC", update["auc"], exact_auc(window), 1e-12)
            for counter in NEVER_EXPECTED:
                expect(f"Partition {partition}'s {counter}", update["join"][counter], 0)
            held = shares.get(partition, {}).get("pairs", WINDOW_SIZE)  # told with a pooled_size
            union.extend(pairs[max(0, len(pairs) - held) :])
        if None in last:
            expect("The pooled AUC", last[None]["auc"], exact_auc(np.array(union)), 1e-12)
        return last

    def check_pending(self) -> None:
        """As `check`, and every prediction with no label must still be waiting."""
        last = self.check()
        pending = sum(last[number]["join"]["pending_predictions"] for number in range(PARTITIONS))
        unlabelled = self._inputs.predictions_sent - self._inputs.labels_sent
        expect("The number of pending predictions", pending, unlabelled)
