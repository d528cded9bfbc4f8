"""Run the chosen scenarios and print Markdown tables. Progress goes to standard error."""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from benchmarks.streaming import (
    batches,
    classes,
    comparison,
    drain,
    late,
    latency,
    pauses,
    restore,
    segments,
    state,
    steady,
    store,
)
from benchmarks.streaming.bench import Bench, WrongAnswer, progress
from benchmarks.streaming.peers import PEERS
from worker.demo.broker import start_broker
from worker.errors import WorkerError

SCENARIOS = {
    "drain": drain.against_peers,
    "pooling": drain.pooling,
    "forecast": drain.forecast,
    "segments": segments.live,
    "segments-backlog": segments.backlog,
    "restore": restore.measure,
    "comparison": comparison.measure,
    "classes": classes.measure,
    "metrics": classes.metrics,
    "batches": batches.measure,
    "repartition": drain.repartition,
    "late": late.measure,
    "store": store.measure,
    "latency": latency.measure,
    "state": state.measure,
    "steady": steady.measure,
    "pauses": pauses.measure,
}


def names_from(known):
    def parse(text: str) -> list[str]:
        names = [name for name in text.split(",") if name]
        if unknown := set(names) - set(known):
            raise argparse.ArgumentTypeError(f"{min(unknown)!r} is none of {', '.join(known)}")
        return names

    return parse


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.streaming", description=__doc__)
    add = parser.add_argument
    add("scenarios", nargs="*", type=names_from(SCENARIOS), help=f"of {', '.join(SCENARIOS)}")
    add("--scale", type=float, default=1, help="a factor on every size (1)")
    add("--waiting", type=int, default=late.WAITING, help="for `late` and `pauses` (%(default)s)")
    add(
        "--repeat", type=int, default=3, help="runs of the worker and the ceiling, for a median (3)"
    )
    add("--peers", type=names_from(PEERS), default=list(PEERS), help=f"of {','.join(PEERS)}")
    add("--bootstrap", help="use this broker instead of starting one")
    add("--wrap", default="", help="put this before the worker's command, such as a profiler")
    add("--keep", type=Path, help="leave configs, logs and state in this folder")
    arguments = parser.parse_args()
    arguments.scenarios = list(chain(*arguments.scenarios) if arguments.scenarios else SCENARIOS)
    return arguments


def main() -> None:
    arguments = parse_arguments()
    with ExitStack() as stack:
        servers = arguments.bootstrap
        if not servers:
            broker = stack.enter_context(start_broker(heavy_load=True))
            servers = broker.bootstrap_servers
            progress(f"{broker.description}; {os.cpu_count()} cores")
        folder = arguments.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        bench = Bench(servers, folder.absolute(), arguments)
        stack.callback(bench.close)
        for name in bench.scenarios:
            SCENARIOS[name](bench)


if __name__ == "__main__":
    try:
        main()
    except (WorkerError, WrongAnswer) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
