"""`make chaos`: faults in four groups, each on three brokers of its own.

The groups are the two modes, direct and repartition, under the two group protocols. Under
`read_committed`, no window's `sequence` may have a gap or a repeat, every update must equal the
oracle's, and every record must be accounted for. Each pool has two shards, and two of the four have
`window.pooled_size`, one with `output.segments = "pooled"`. No worker may exit or drop its state
directory, and no broker's loss may cost more than 45 seconds.

The workers reach the brokers through a relay that takes 10 ms each way. The traffic has skewed
clocks, a filter and batches. The last faults are done under live traffic. Once every partition
keeps up again after one, the pool must have each of their pairs within 5 seconds.
"""

import argparse
import random
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, cycle, islice, product
from math import ceil
from pathlib import Path
from statistics import median

from tests.chaos.fleet import BROKER_FAULTS, WORKER_FAULTS
from tests.chaos.trial import MODES, run_trial, start_brokers
from tests.integration.harness import PROTOCOLS

LONGEST_OUTAGE_S = 45


def run_group(home, mode, protocol, faults, options):
    random.Random(f"{options.seed} {mode} {protocol}").shuffle(faults)
    directory = home / f"{mode}-{protocol}"
    directory.mkdir()
    name = f"{mode}, {protocol} protocol"
    try:
        with start_brokers() as brokers:
            trial = brokers, directory, mode, protocol, faults, options.seed
            live = ceil(len(faults) * options.live / 100)
            counts = run_trial(*trial, live, unfenced=options.unfenced)
    except Exception:
        print(f"{traceback.format_exc()}{name}: FAILED", flush=True)
        return None
    print(f"{name}: passed", flush=True)
    return counts


def share_out(faults, to_brokers, groups):
    """Each group gets its part of the faults, with every kind in turn."""
    for group in range(groups):
        in_all, of_brokers = (len(range(group, count, groups)) for count in (faults, to_brokers))
        yield [
            *islice(cycle(BROKER_FAULTS), of_brokers),
            *islice(cycle(WORKER_FAULTS), in_all - of_brokers),
        ]


def show(title, counts):
    print(f"\n{title}")
    for name, count in sorted(counts.items()):
        print(f"{count:>9,}  {name}")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=300, help="in all groups together")
    parser.add_argument("--to-brokers", type=int, default=50, help="how many of those")
    parser.add_argument(
        "--live",
        type=int,
        default=16,
        choices=range(1, 101),
        metavar="PERCENT",
        help="how many of the faults are done under live traffic",
    )
    parser.add_argument("--at-once", type=int, default=2, help="how many groups run together")
    parser.add_argument("--mode", choices=MODES, help="only this one")
    parser.add_argument("--protocol", choices=PROTOCOLS, help="only this one")
    parser.add_argument("--unfenced", action="store_true", help="break the fencing: it must fail")
    options = parser.parse_args()
    modes = [options.mode] if options.mode else MODES
    groups = list(product(modes, [options.protocol] if options.protocol else PROTOCOLS))

    began, home = time.monotonic(), Path(tempfile.mkdtemp(prefix="auc-chaos-"))
    print(f"Doing {options.faults} faults with seed {options.seed}. Logs: {home}", flush=True)
    shares = share_out(options.faults, options.to_brokers, len(groups))
    with ProcessPoolExecutor(options.at_once) as pool:
        runs = [
            pool.submit(run_group, home, *group, faults, options)
            for group, faults in zip(groups, shares, strict=True)
        ]
        outcomes = [run.result() for run in runs]
    if not all(outcomes):
        sys.exit(f"The logs are kept in {home}")
    *counts, outages, pool_delays = zip(*outcomes, strict=True)
    struck, checked = (sum(each, Counter()) for each in counts)
    show(f"{struck.total()} faults in {time.monotonic() - began:.0f} s", struck)
    show("Checked", checked)
    delays = list(chain(*pool_delays))
    print(f"\nAfter {len(delays)} live faults, the pool's delay was at most {max(delays):.1f} s")
    if seconds := list(chain(*outages)):
        print(f"\nA broker's loss cost {median(seconds):.0f} s, and at most {max(seconds):.0f} s")
        if max(seconds) > LONGEST_OUTAGE_S:
            sys.exit(f"That is over {LONGEST_OUTAGE_S} s. The logs are kept in {home}")
    shutil.rmtree(home)


if __name__ == "__main__":
    main()
