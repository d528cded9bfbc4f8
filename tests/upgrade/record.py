"""Have the release itself write the archives in `stored/`.

    python -m tests.upgrade.record FORMAT [FOLDER]

FOLDER is the release's source, compiled in place. Without it, that is made from git's history.
"""

import json
import os
import random
import subprocess
import sys
import time
import uuid
from itertools import chain, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from tests import traffic
from tests.integration import process
from tests.integration.scattered import at_random, by_java
from tests.spellings import spellings_of
from tests.upgrade import cases, snapshot
from tests.upgrade.cases import CASES, INPUT_PARTITIONS, PARTITIONS, RELEASES
from worker.demo.broker import start_broker

EVENTS = 900
PART_EDGES = 0, 4, 5, 6, 8, 10  # in tenths, so that much of what the disk holds is still waiting
FRAME_BYTES = 6

# A topic cannot be made again with its old ID. So the release is shown none, as on an old cluster.
PROGRAM = """
from tests.integration import launcher
import confluent_kafka
confluent_kafka.Producer, confluent_kafka.Consumer = launcher.Producer, launcher.Consumer
from worker.kafka import topics
real = topics.Topic
topics.Topic = lambda name, partitions, id, *rest: real(name, partitions, "A" * 22, *rest)
launcher.main()
"""


def ids(rng, case):
    while True:
        id = str(uuid.UUID(int=rng.getrandbits(128), version=4))
        spellings = spellings_of(id) if case.has_all_spellings else [id, id.upper()] * 2
        yield rng.choice([*spellings, f"Order-{id[:8]}"])


def stream(case, rules):
    """The records of each input partition. Without repartition, an ID keeps to one."""
    own_ids = ids(random.Random(0), case)
    options = {"gap": 250, "ids": own_ids, "routes": traffic.two_models_by_country}
    sources = {place: [] for place in INPUT_PARTITIONS}
    place = at_random(0) if case.repartition else by_java
    for side, records in zip(cases.SIDES, traffic.messy(EVENTS, rules, **options), strict=True):
        for number, record in enumerate(records):
            sources[side, place(getattr(record, "id", str(number)), PARTITIONS)].append(record)
    return list(sources.values())


def start(deployment, *flags, orders=None, **state):
    name = deployment.directory / f"release-{len(deployment.workers)}"
    state["dir"] = str(deployment.directory / "state")
    config = deployment.write_config(name.with_suffix(".toml"), state=state)
    command = ["-c", PROGRAM, json.dumps(orders or {}), "run", "--config", str(config), *flags]
    deployment.workers.append(process.Worker(command, name.with_suffix(".log"), state["dir"]))
    return deployment.workers[-1]


def kill_when_idle(worker):
    time.sleep(3)
    worker.kill()


def records_taken(deployment):
    """By each partition of the join, as its last head says."""
    heads = {m.partition(): m.value() for m in deployment.read("journal") if m.key() == b"head"}
    return [json.loads(heads[number][FRAME_BYTES:])["taken"] for number in range(PARTITIONS)]


def record(case, deployment):
    tenths = traffic.cut(stream(case, deployment.rules), 10)
    parts = [
        [list(chain(*stretches)) for stretches in zip(*tenths[start:stop], strict=True)]
        for start, stop in pairwise(PART_EDGES)
    ]
    cases.send(deployment, parts[cases.CHECKPOINTED])
    start(deployment, "--exit-at-end", memory_mb=0.02).wait()

    cases.send(deployment, parts[cases.JOURNALLED])
    worker = start(deployment)
    deployment.wait_until_read()
    kill_when_idle(worker)

    if case.repartition:
        cases.send(deployment, parts[cases.IN_FLIGHT])
        worker = start(deployment, orders={"hold": ["shuffle"]})
        deployment.wait_until(lambda: deployment.offsets() == deployment.ends(), "the shuffle")
        kill_when_idle(worker)

    dumped = [[list(map(snapshot.dump_record, source)) for source in part] for part in parts]
    snapshot.save(case.archive, deployment, {"parts": dumped, "taken": records_taken(deployment)})


def build_release(format, folder):
    source = subprocess.check_output(["git", "archive", RELEASES[format]], cwd=process.ROOT)
    subprocess.run(["tar", "-x"], input=source, cwd=folder, check=True)
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(
        build, cwd=folder, env=os.environ | {"AUC_BUILD_FLAGS": "-O0", "CFLAGS": "-O0"}, check=True
    )
    return folder


def record_all(format, release, servers):
    for case in (it for it in CASES if it.format == format):
        with (
            TemporaryDirectory() as directory,
            case.deploy(servers, Path(directory)) as deployment,
            patch.object(process, "ROOT", release),
        ):
            record(case, deployment)
        print(case.archive.name, case.archive.stat().st_size, "bytes")


def main():
    format = int(sys.argv[1])
    with TemporaryDirectory() as scratch:
        release = Path(sys.argv[2] if sys.argv[2:] else build_release(format, scratch)).absolute()
        if servers := os.environ.get("AUC_TEST_BOOTSTRAP"):
            record_all(format, release, servers)
        else:
            with start_broker() as broker:
                record_all(format, release, broker.bootstrap_servers)


if __name__ == "__main__":
    main()
