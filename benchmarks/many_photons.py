"""How `validate` fares on simulated threefold counts, and how long a large prediction takes.

    python benchmarks/many_photons.py [--chips 100] [--seed 0]

Each run has its own random 6-mode chip, characterized from the data of `flawed_bench.py`, and other
detectors for the threefolds, of efficiencies from 0.5 to 1.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations, permutations

import numpy as np
import pandas as pd
from flawed_bench import GAMMA, Flaws, measure
from scipy.stats import kstest

import bayeschar as bc


def threefolds(chip, events, seed, inputs=(1, 2, 3), gamma=GAMMA, efficiency=1.0):
    """Counts from a double sum over permutations, in which each photon that moves costs √γ."""
    columns = chip[:, np.array(inputs) - 1] * np.sqrt(np.reshape(efficiency, (-1, 1)))
    patterns, orders = (
        np.array(list(combinations(range(len(chip)), 3))),
        np.array(list(permutations(range(3)))),
    )
    paths = columns[patterns[:, None], orders].prod(-1)
    overlap = np.sqrt(gamma) ** (orders[:, None] != orders).sum(-1)
    chances = np.einsum("ps,st,pt->p", paths, overlap, paths.conj()).real
    counts = np.random.default_rng([seed, *inputs]).multinomial(events, chances / chances.sum())
    outputs = [" ".join(map(str, pattern + 1)) for pattern in patterns]
    return pd.DataFrame(
        {"inputs": " ".join(map(str, inputs)), "outputs": outputs, "counts": counts}
    )


def one(seed):
    (experiment, chip), rng = measure(Flaws(), seed, 6), np.random.default_rng([seed, 1])
    result = bc.characterize(experiment, ["unitary", "lossy"], seed=seed, parallel=False)
    efficiency, order = rng.uniform(0.5, 1, 6), np.arange(6)
    pair = rng.choice(6, 2, replace=False)
    order[pair] = pair[::-1]
    cases = {
        "true": (chip, 300, GAMMA),
        "true, 30 events": (chip, 30, GAMMA),
        "true, 100,000 events": (chip, 100_000, GAMMA),
        "distinguishable": (chip, 300, 0),
        "transposed": (chip.T, 300, GAMMA),
        "rows swapped": (chip[order], 300, GAMMA),
    }
    rows = []
    for case, (matrix, events, gamma) in cases.items():
        counts = threefolds(matrix, events, seed, gamma=gamma, efficiency=efficiency)
        found = bc.validate(result, counts, seed=seed)
        for_true_kind = found.log_odds_quantum * (1 if gamma else -1)
        rows.append((case, found.p_value, for_true_kind, bool(found.notices)))
    return rows


def four_in_twelve():
    from speed_rivals import baseline_seconds

    result = bc.characterize(bc.simulate(12, seed=0).experiment, ["unitary"], seed=0)
    start = time.perf_counter()
    table = result.predict_photons([1, 2, 3, 4])
    seconds = time.perf_counter() - start
    baseline = baseline_seconds(bc.simulate(5, seed=0).experiment, 1000)
    print(f"{len(table)} patterns of 4 photons: {seconds:.2f} s, where B is {baseline:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        runs = pool.map(one, range(options.seed, options.seed + options.chips))
        table = pd.DataFrame(
            [row for run in runs for row in run], columns=["case", "p", "odds", "warned"]
        )
    print(
        "| Counts | p < 0.05 | p < 0.01 | KS p | log odds: least, median, most | over 5 | warned |"
    )
    for case, rows in table.groupby("case", sort=False):
        odds = ", ".join(f"{value:.1f}" for value in rows.odds.quantile([0, 0.5, 1]))
        print(
            f"| {case} | {(rows.p < 0.05).mean():.2f} | {(rows.p < 0.01).mean():.2f} "
            f"| {kstest(rows.p, 'uniform').pvalue:.2g} | {odds} "
            f"| {(rows.odds > 5).mean():.2f} | {rows.warned.mean():.2f} |"
        )
    four_in_twelve()


if __name__ == "__main__":
    main()
