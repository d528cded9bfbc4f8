"""`make chaos`: faults in four groups at once, each on a broker of its own.

The groups are the two modes, direct and repartition, under the two group protocols. Under
`read_committed`, no window's `sequence` may have a gap or a repeat, pooled ones included, every
partition's update must equal the oracle's, and every record must be accounted for.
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
from itertools import product
from pathlib import Path

from tests.chaos.fleet import ROUND
from tests.chaos.trial import MODES, run_trial
from tests.integration.harness import PROTOCOLS
from worker.demo.broker import start_broker


def run_group(home, mode, protocol, options):
    faults = list(ROUND) * options.rounds
    random.Random(f"{options.seed} {mode} {protocol}").shuffle(faults)
    directory = home / f"{mode}-{protocol}"
    directory.mkdir()
    name = f"{mode}, {protocol} protocol"
    try:
        with start_broker() as broker:
            counts = run_trial(
                broker, directory, mode, protocol, faults, options.seed, unfenced=options.unfenced
            )
    except Exception:
        print(f"{traceback.format_exc()}{name}: FAILED", flush=True)
        return None
    print(f"{name}: passed", flush=True)
    return counts


def show(title, counts):
    print(f"\n{title}")
    for name, count in sorted(counts.items()):
        print(f"{count:>9,}  {name}")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3, help=f"of {len(ROUND)} faults a group")
    parser.add_argument("--mode", choices=MODES, help="only this one")
    parser.add_argument("--protocol", choices=PROTOCOLS, help="only this one")
    parser.add_argument("--unfenced", action="store_true", help="break the fencing: it must fail")
    options = parser.parse_args()
    modes = [options.mode] if options.mode else MODES
    groups = list(product(modes, [options.protocol] if options.protocol else PROTOCOLS))

    began, home = time.monotonic(), Path(tempfile.mkdtemp(prefix="auc-chaos-"))
    faults = len(groups) * options.rounds * len(ROUND)
    print(f"Doing {faults} faults with seed {options.seed}. The logs are in {home}", flush=True)
    with ProcessPoolExecutor(len(groups)) as pool:
        runs = [pool.submit(run_group, home, *group, options) for group in groups]
        outcomes = [run.result() for run in runs]
    if not all(outcomes):
        sys.exit(f"The logs are kept in {home}")
    shutil.rmtree(home)
    struck, checked = (sum(counts, Counter()) for counts in zip(*outcomes, strict=True))
    show(f"{struck.total()} faults in {time.monotonic() - began:.0f} s", struck)
    show("Checked", checked)


if __name__ == "__main__":
    main()
