"""How often a slip is named, on the simulated lab of `flawed_bench.py`, as a Markdown table.

    python benchmarks/slips.py [SLIP ...] [--devices 40] [--seed 0]

Each run has all four methods, on one core. Half of the labs count every scan to the same level, so
their far-delay levels cannot help. Times are in B, as in `speed.py`.
"""

import argparse
import gc
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from flawed_bench import Flaws, measure
from speed_rivals import baseline_seconds

import bayeschar as bc


def swapped_outputs(experiment, rng):
    """The experiment with the slip, the code that should be raised, and what it should name."""
    order = np.arange(experiment.modes)
    first, second = sorted(rng.choice(order, 2, replace=False))
    order[[first, second]] = second, first
    slipped = replace(experiment, singles=bc.Singles(experiment.singles.counts[:, order]))
    return slipped, "swapped_ports", [f"outputs {first + 1} and {second + 1}"]


def exchanged_scans(experiment, rng):
    scans = list(experiment.scans)
    pair = rng.choice(len(scans), 2, replace=False)
    for to, source in zip(pair, pair[::-1], strict=True):
        scans[to] = replace(experiment.scans[source], ports=scans[to].ports)
    return replace(experiment, scans=scans), "suspect_scan", [str(scans[n].ports) for n in pair]


SLIPS = {slip.__name__: slip for slip in (swapped_outputs, exchanged_scans)}


def one_device(slip, seed):
    experiment, chip = measure(Flaws(equal_counts=bool(seed % 2)), seed)
    experiment, code, names = SLIPS[slip](experiment, np.random.default_rng(seed))
    start = time.process_time()
    result = bc.characterize(experiment, seed=seed, parallel=False)
    said = " ".join(notice.message for notice in result.notices if notice.code == code)
    return {
        "seed": seed,
        "named": all(name in said for name in names),
        "passed": result.passed,
        "error": bc.optics.distance(result.matrix, chip),
        "seconds": time.process_time() - start,
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("slips", nargs="*", metavar="SLIP", default=SLIPS, help=", ".join(SLIPS))
    parser.add_argument("--devices", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0, help="of the first device")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--details", action="store_true", help="print every run")
    arguments = parser.parse_args()
    gc.set_threshold(100_000)  # as the command line does
    baseline = baseline_seconds(bc.simulate(5, seed=0).experiment, 1000)
    print(f"B = {baseline:.1f} s.\n")
    heads = "Slip,Named %,Named and error under 0.1 %,Passed with a larger error %,Median B,Most B"
    print("| " + heads.replace(",", " | ") + " |\n" + "|---" * 6 + "|")
    seeds = range(arguments.seed, arguments.seed + arguments.devices)
    with ProcessPoolExecutor(arguments.workers) as pool:
        for slip in arguments.slips:
            runs = pd.DataFrame(pool.map(partial(one_device, slip), seeds))
            if arguments.details:
                print(runs.to_string())
            is_near, times = runs.error < 0.1, runs.seconds / baseline
            shares = runs.named, runs.named & is_near, runs.passed & ~is_near
            cells = [f"{100 * share.mean():.0f}" for share in shares]
            cells += [f"{times.median():.2f}", f"{times.max():.2f}"]
            print("| " + " | ".join([slip, *cells]) + " |", flush=True)


if __name__ == "__main__":
    main()
