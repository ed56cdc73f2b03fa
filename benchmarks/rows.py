"""The command line of the studies whose rows each run many simulated devices."""

import argparse
import gc
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd


def measured_rows(name, description, rows, devices, one_device, heads):
    """Print the `heads` of a table, and yield each chosen row with its runs, one for each seed."""
    parser = argparse.ArgumentParser(
        description=description,
        epilog="Finished devices are kept under --store; delete it after changing the code.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", default=rows, help=", ".join(rows))
    parser.add_argument("--devices", type=int, default=devices)
    parser.add_argument("--seed", type=int, default=0, help="of the first device")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--store", type=Path, default=Path(__file__).parent / "out" / name)
    options = parser.parse_args()
    gc.set_threshold(100_000)  # as the command line does
    options.store.mkdir(parents=True, exist_ok=True)
    print_cells(*heads)
    print("|---" * len(heads) + "|")
    seeds = range(options.seed, options.seed + options.devices)
    with ProcessPoolExecutor(options.workers) as pool:
        for row in options.rows:
            runs = pool.map(partial(_stored, one_device, row, options.store), seeds)
            yield row, pd.DataFrame(runs)


def print_cells(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _stored(one_device, row, store, seed):
    path = store / f"{row.replace('/', '_')}-{seed}.json"
    if not path.exists():
        path.write_text(json.dumps(one_device(row, seed)), encoding="utf-8")
    return json.loads(path.read_text(encoding="utf-8"))
