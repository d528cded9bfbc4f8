"""CPU time and peak memory of `auc-worker replay`, beside loading the same files into pandas.

    python -m benchmarks.replay 1000000 4000000

The peer computes only the last window's AUC, with scikit-learn, and replay must agree with it.
"""

import argparse
import json
import os
import random
import subprocess
import sys
from itertools import product
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, TemporaryFile
from uuid import UUID

PEER = """
import sys, pandas
from sklearn.metrics import roc_auc_score
*others, rows = map(getattr(pandas, "read_" + sys.argv[1].rpartition(".")[2]), sys.argv[1:])
for predictions in others:
    rows = rows.merge(predictions, on="event_id")
print('{"auc": %r}' % float(roc_auc_score(rows.label[-10_000:], rows.score[-10_000:])))
"""
TO_PARQUET = """
import sys, pandas
for name in sys.argv[1:]:
    pandas.read_csv(name).to_parquet(name.removesuffix("csv") + "parquet")
"""
RUNS = 3


def write_files(directory, rows):
    """A row at a time, since a child's peak memory starts at its parent's."""
    rng = random.Random(0)
    paths = [directory / f"{name}.csv" for name in ("scored", "predictions", "labels")]
    with paths[0].open("w") as scored, paths[1].open("w") as left, paths[2].open("w") as right:
        scored.write("event_id,score,label\n")
        left.write("event_id,score\n")
        right.write("event_id,label\n")
        for _ in range(rows):
            event_id, label = str(UUID(int=rng.getrandbits(128))), int(rng.random() < 0.3)
            score = round(rng.gauss(label, 1), 6)
            scored.write(f"{event_id},{score},{label}\n")
            left.write(f"{event_id},{score}\n")
            right.write(f"{event_id},{label}\n")
    return paths


def measure(*arguments):
    """The last AUC that a Python process prints, its CPU seconds, and its peak memory in MiB."""
    with TemporaryFile() as output:
        process = subprocess.Popen([sys.executable, *arguments], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = usage.ru_utime + usage.ru_stime
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"{arguments} exited with {process.returncode}")
        output.seek(0)
        peak_mib = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return json.loads(output.readlines()[-1])["auc"], seconds, peak_mib


def compare(files):
    options = ["--labels", files[1]] if len(files) == 2 else []
    auc, seconds, mib = measure("-m", "worker", "replay", files[0], *options)
    expected, peer_seconds, peer_mib = measure("-c", PEER, *files)
    if abs(auc - expected) > 1e-12:
        raise SystemExit(f"replay gave {auc}, and scikit-learn {expected}")
    return seconds, peer_seconds, mib, peer_mib


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("pairs", type=int, nargs="*", default=[1_000_000])
    sizes = parser.parse_args().pairs
    print(
        "| Pairs | Format | Files | CPU seconds | pandas | Against pandas | Peak MiB | pandas |",
        "|---|---|---|---|---|---|---|---|",
        sep="\n",
    )
    for pairs in sizes:
        with TemporaryDirectory() as directory:
            paths = write_files(Path(directory), pairs)
            subprocess.run([sys.executable, "-c", TO_PARQUET, *paths], check=True)
            for kind, files in product(["CSV", "Parquet"], [paths[:1], paths[1:]]):
                runs = [
                    compare([it.with_suffix(f".{kind.lower()}") for it in files])
                    for _ in range(RUNS)
                ]
                seconds, peer_seconds, mib, peer_mib = map(median, zip(*runs, strict=True))
                times = f"{seconds / peer_seconds:.1f}\N{MULTIPLICATION SIGN}"
                print(
                    f"| {pairs:,} | {kind} | {len(files)} | {seconds:.1f} | {peer_seconds:.1f} "
                    f"| {times} | {mib:,.0f} | {peer_mib:,.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
