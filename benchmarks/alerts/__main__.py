"""Print the tables of docs/simulations.md. Exits 1 if a promise is not kept."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.alerts.forecast import real_data
from benchmarks.alerts.tables import TABLES


def print_row(cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.alerts", description=__doc__)
    parser.add_argument("--only", choices=TABLES)
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the pairs and runs")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, help="processes; the results do not depend on it")
    parser.add_argument("--scored", type=Path, help="only forecast this file of scores and labels")
    options = parser.parse_args()
    if options.scored:
        return real_data(options.scored)
    tables = [table for name, table in TABLES.items() if options.only in (None, name)]
    all_kept = True
    with ProcessPoolExecutor(options.jobs) as processes:

        def start(table, number):
            rng = np.random.default_rng([options.seed, number])
            return processes.submit(table.row, rng, options.scale, *table.cases[number])

        started = [[start(table, n) for n in range(len(table.cases))] for table in tables]
        for table, rows in zip(tables, started, strict=True):
            print()
            print_row(table.headings)
            print("|" + "---|" * len(table.headings))
            for row in rows:
                cells, kept = row.result()
                print_row(cells)
                all_kept &= kept
    return 0 if all_kept else 1


if __name__ == "__main__":
    sys.exit(main())
