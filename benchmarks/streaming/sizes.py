"""How much room state takes, in a directory and on the broker."""

import subprocess
from pathlib import Path

from benchmarks.streaming.bench import Bench
from worker.demo.broker_jars import BROKER_MODULE, fetch_jars
from worker.demo.broker_plan import QUIET


def directory_bytes(directory: Path) -> int:
    return sum(map(_size_on_disk, directory.rglob("*")))


def topic_bytes(bench: Bench, prefix: str) -> int:
    """One replica of the logs of these topics, as compressed, with batch headers and markers."""
    program = Path(__file__).with_name("TopicSizes.java")
    command = ["java", *QUIET, "-cp", fetch_jars(BROKER_MODULE) / "*", program, bench.servers]
    lines = subprocess.check_output(command, text=True).splitlines()
    sizes = {(topic, partition): int(size) for topic, partition, size in map(str.split, lines)}
    return sum(size for (topic, _), size in sizes.items() if topic.startswith(prefix))


def _size_on_disk(path: Path) -> int:
    try:
        return path.stat().st_blocks * 512
    except FileNotFoundError:  # a running worker has just compacted it away
        return 0
