"""Default runs on the chips that people build, judged without a gauge.

    python benchmarks/designed.py [ROW ...] [--devices 20]

Odd seeds have errors of fabrication, of 0.02 rad in each coupler. Every other pair of seeds has
only the scans that have counts. The rows "flawed/..." have five usual flaws, none of them stated.
"""

import time

import flawed_bench
import numpy as np
from designed_chips import CHIPS, GAMMA, PHOTONS, all_ports, measured, paths
from flaws import FIVE
from rows import measured_rows, print_cells

import bayeschar as bc

FLAWED = ["flawed/cnot", "flawed/tritter", "flawed/uniform-array"]
LIT = 1e-3  # in power; it gives some hundred counts
ROUNDING = 1e-12  # of the arithmetic, for a truth of exactly 0 or 1
UNDETERMINED = {"ambiguous_sign", "several_modes", "paper_skipped", "uncalibrated"}


def experiment(row, seed):
    rng, kind = np.random.default_rng([seed, *row.encode()]), row.rpartition("/")[2]
    matrix = CHIPS[kind](rng, 0.02 * (seed % 2))
    if row in FLAWED:
        flaws, ports = flawed_bench.Flaws(**FIVE), all_ports(len(matrix)) + 1
        return matrix, flawed_bench.measure(flaws, seed, len(matrix), matrix, ports)[0]
    every_scan = seed % 4 < 2 and len(matrix) <= 8
    return matrix, measured(matrix, rng, every_scan, kind != "unstated-splitter")


def visibilities(matrices, ports):
    first, second = paths(matrices, ports)
    return -2 * (first * second.conj()).real / (abs(first) ** 2 + abs(second) ** 2)


def judged(draws, truth):
    """How many intervals hold the truth, how many there are, and the largest miss in sd."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    misses = abs(draws.mean(0) - truth) / (draws.std(0) + 1e-12)
    is_held = (lower - ROUNDING <= truth) & (truth <= upper + ROUNDING)
    return int(is_held.sum()), len(truth), misses.max(initial=0)


def scores(result, matrix, gamma):
    draws = result.matrix_draws().reshape(-1, *matrix.shape)
    power, ports = abs(matrix) ** 2, all_ports(len(matrix))
    is_dark, is_lit = power < 3 / PHOTONS, power > LIT
    ports = ports[sum(abs(path) ** 2 for path in paths(matrix, ports)) > LIT]
    gammas = result.estimate().draws.gamma.values.reshape(-1, 1)
    moduli = judged(abs(draws[:, is_lit]), abs(matrix[is_lit]))
    dips = judged(gammas * visibilities(draws, ports), gamma * visibilities(matrix, ports))
    limits = np.quantile(abs(draws[:, is_dark]), 0.95, axis=0)
    codes = {n.code for n in result.notices if n.method in ("", result.recommended)}
    return {
        "passed": result.passed,
        "recommended": result.recommended,
        "moduli": moduli[:2],
        "visibilities": dips[:2],
        "limits": (int(np.sum(abs(matrix[is_dark]) <= limits)), int(is_dark.sum())),
        "miss": [float(moduli[2]), float(dips[2])],
        "warnings": sorted(codes - UNDETERMINED),
    }


def one_device(row, seed):
    matrix, data = experiment(row, seed)
    start = time.process_time()
    result = bc.characterize(data, seed=seed)
    seconds = time.process_time() - start
    return scores(result, matrix, flawed_bench.GAMMA if row in FLAWED else GAMMA) | {
        "seconds": seconds
    }


def share(pairs):
    held, count = np.sum(list(pairs), 0)
    return f"{held / count:.0%}" if count else ""


if __name__ == "__main__":
    heads = "Chip", "Runs", "Pass", "Moduli", "Visibilities", "Limits", "Pass over 5 sd off"
    heads += "Warned", "CPU seconds, median and most"
    for row, runs in measured_rows("designed", __doc__, [*CHIPS, *FLAWED], 20, one_device, heads):
        print_cells(
            row,
            len(runs),
            runs.passed.sum(),
            *(share(runs[name]) for name in ("moduli", "visibilities", "limits")),
            np.sum(runs.passed & (runs.miss.map(max) > 5)),
            runs.warnings.map(bool).sum(),
            f"{runs.seconds.median():.0f}, {runs.seconds.max():.0f}",
        )
