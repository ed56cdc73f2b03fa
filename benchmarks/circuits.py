"""How well the model `circuit` finds couplers, faults and wrong layouts, as a Markdown table.

    python benchmarks/circuits.py [ROW ...] [--chips 40] [--seed 0]

The data are simulated by `flawed_bench.py`, from a plain product of the elements' matrices. The
design is a rectangular mesh of 50:50 couplers with random phases, and each chip is drawn from its
priors of 0.03 and 0.3 rad. Rows of wrong layouts only search, and do not sample.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from flawed_bench import Flaws, measure
from flaws import FIVE
from speed_rivals import baseline_seconds
from threadpoolctl import threadpool_limits

import bayeschar as bc
from bayeschar.bayes.best_fits import BestFits

FAULT = 0.38
RIGHT = ["plain", "fault", "conjugate", "flat", "flawed", "arm_loss", "drift", "shifted", "unknown"]
RIGHT += ["other_phases", "block"]
WRONG = ["triangular", "coupler_missing", "coupler_moved", "layers_exchanged"]


def product(rows, modes, arm_loss=0.0, rng=None):
    matrix = np.eye(modes, dtype=complex)
    for kind, mode, value, _ in rows:
        if kind == "phase":
            matrix[mode - 1] *= np.exp(1j * value)
            continue
        stay, cross = np.sqrt(value), 1j * np.sqrt(1 - value)
        passed = np.exp(arm_loss * rng.normal(size=2)) if arm_loss else 1
        matrix[mode - 1 : mode + 1] = (
            np.array([[stay, cross], [cross, stay]]) * passed @ matrix[mode - 1 : mode + 1]
        )
    return matrix


def mesh(tops, phases):
    cells = zip(tops, phases, strict=True)
    return [
        row for top, p in cells for row in (("phase", top, p, 0.3), ("coupler", top, 0.5, 0.03))
    ]


def lab(row, seed):
    """The experiment with its stated design, the true values and matrix, and the faulty element."""
    rng, modes = np.random.default_rng([seed, 1]), 12 if row.startswith("twelve") else 6
    tops = [top for layer in range(modes) for top in range(1 + layer % 2, modes, 2)]
    phases = rng.uniform(-np.pi, np.pi, len(tops)) * (not row.endswith("flat"))
    design, cell = mesh(tops, phases), rng.integers(len(tops))
    truth = np.array([rng.normal(value, sd) for _, _, value, sd in design])
    if row == "fault":
        truth[2 * cell + 1] = FAULT
    if row == "shifted":
        truth[1::2] -= 0.1
    if row == "conjugate":
        design, truth[::2] = mesh(tops, -phases), -truth[::2]
    made = [(kind, mode, value, 0) for (kind, mode, *_), value in zip(design, truth, strict=True)]
    chip = product(made, modes, 0.02 * (row == "arm_loss"), rng)
    flaws = Flaws(**{"flawed": FIVE, "drift": {"drift": 0.03}}.get(row, {}))

    if row == "unknown":
        design = [(*r[:2], None, None) if r[0] == "phase" else r for r in design]
    elif row == "triangular":
        design = mesh(
            [top for size in range(modes - 1, 0, -1) for top in range(1, size + 1)], phases
        )
    elif row == "coupler_missing":
        del design[2 * cell + 1]
    elif row == "coupler_moved":
        tops[cell] += 1 if tops[cell] < modes - 1 else -1
        design = mesh(tops, phases)
    elif row == "other_phases":
        design = mesh(tops, rng.permutation(phases))
    elif row == "layers_exchanged":
        design = design[6:10] + design[:6] + design[10:]
    experiment = replace(measure(flaws, seed, modes, chip)[0], circuit=bc.Circuit(design))
    if row == "block":  # by the package's own simulator
        experiment = replace(
            bc.simulate(chip, inputs=[1, 3, 4], seed=seed).experiment, circuit=design
        )
        chip = chip[:, [0, 2, 3]]
    return experiment, truth, chip, 2 * cell + 2


def baseline(row):
    """B in seconds. It is taken before and after each large chip, as a machine's speed varies."""
    if not row.startswith("twelve"):
        return np.nan
    return 4 * baseline_seconds(bc.simulate(5, seed=0).experiment, 250)


def one(row, seed):
    experiment, truth, chip, faulty = lab(row, seed)
    if row in WRONG:
        with threadpool_limits(1):
            return {"rejected": BestFits(experiment, seed, ideal_bench=False).layout.is_wrong}
    before, start = baseline(row), time.perf_counter()
    result = bc.characterize(experiment, ["circuit"], seed=seed, parallel=False)
    seconds, table, estimate = (
        time.perf_counter() - start,
        result.elements(),
        result.estimate("circuit"),
    )
    near = table.value + np.angle(np.exp(1j * (truth - table.value)))
    table["covers"] = (table.lower <= near) & (near <= table.upper)
    couplers, phases = table[table.element == "coupler"], table[table.element == "phase"]
    theta, true = result.quantity("theta", "circuit"), bc.optics.real_bordered(chip)
    own_side = np.linalg.norm(estimate.matrix - true) < np.linalg.norm(
        estimate.matrix - true.conj()
    )
    true = true if own_side or estimate.knows_side else true.conj()
    near = theta.value + np.angle(true * np.exp(-1j * theta.value))
    return {
        "rejected": not estimate.diagnostics["layout_fits"],
        "passed": result.passed,
        "R covered": couplers.covers.mean(),
        "R median sd": couplers.sd.median(),
        "R determined": couplers.determined.sum(),
        "phases determined": phases.determined.sum(),
        "those covered": phases.covers[phases.determined].mean(),
        "θ covered": ((theta.lower <= near) & (near <= theta.upper))[1:, 1:].mean(),
        "side known": estimate.knows_side,
        "side wrong": estimate.knows_side and not own_side,
        "off_design": any(notice.code == "off_design" for notice in result.notices),
        "fault named": table.off_design[faulty] if row == "fault" else np.nan,
        "seconds": seconds,
        "in B": 2 * seconds / (before + baseline(row)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=[*RIGHT, *WRONG, "twelve", "twelve_flat"])
    parser.add_argument("--chips", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.chips)
    with ProcessPoolExecutor(options.workers) as pool:
        for row in options.rows:
            chips = pd.DataFrame(pool.map(partial(one, row), seeds), seeds).astype(float)
            figures = chips.mean().dropna().to_dict()
            if "seconds" in chips:
                figures |= {
                    "R median sd": chips["R median sd"].median(),
                    "slowest": chips.seconds.max(),
                }
                if row.startswith("twelve"):
                    figures["each in B"] = chips["in B"].round(1).tolist()
                figures["failed seeds"] = chips.index[chips.passed == 0].tolist()
            cells = (
                f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in figures.items()
            )
            print(f"| {row} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
