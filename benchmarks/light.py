"""Coverage of laser fringes and two-point counts, and the false alarms of `compare`.

    python benchmarks/light.py [ROW ...] [--devices 60] [--seed 0]

The data are simulated by `laser_bench.py`.
"""

import time
from dataclasses import replace
from functools import partial

import laser_bench
import numpy as np
from flawed_bench import Flaws, measure
from flaws import scored
from rows import measured_rows, print_cells
from scipy.stats import unitary_group

import bayeschar as bc


def laser(modes, seed, chip=None, **options):
    rng = np.random.default_rng(seed)
    chip = unitary_group.rvs(modes, random_state=rng) if chip is None else chip
    device = laser_bench.with_port_losses(chip, rng)
    sweeps = laser_bench.sweeps(device, rng, **options)
    return bc.Experiment(laser_bench.powers(device, rng), sweeps=sweeps), chip


def photons(seed, scans=True, fringes=0.0):
    """The standard setting at 4 modes. The laser has its own detectors, and sweeps three pairs.

    `fringes` is the noise of its readings.
    """
    experiment, chip = measure(Flaws(), seed, 4)
    sweeps = laser(4, seed, chip, pairs="first", noise=fringes)[0].sweeps if fringes else ()
    if scans:
        return replace(experiment, sweeps=sweeps), chip
    return bc.Experiment(experiment.singles, sweeps=sweeps), chip


def two_point(counts, seed):
    (experiment, chip), rng = measure(Flaws(), seed), np.random.default_rng(seed)
    counted = laser_bench.two_point(laser_bench.with_port_losses(chip, rng), counts, rng)
    return replace(experiment, scans=(), visibilities=counted), chip


ROWS = {
    "fringes-4": partial(laser, 4),
    "fringes-8": partial(laser, 8),
    "first-input-4": partial(laser, 4, pairs="first"),
    "first-input-8": partial(laser, 8, pairs="first"),
    "steps-4": partial(laser, 4, steps=True),
    "scatter-4": partial(laser, 4, scatter=0.03),
    "only-scans": photons,
    "only-fringes": partial(photons, scans=False, fringes=0.01),
    "both": partial(photons, fringes=0.01),
    "only-noisy-fringes": partial(photons, scans=False, fringes=0.05),
    "both-noisy": partial(photons, fringes=0.05),
    **{
        f"two-point-{counts}{option}": partial(two_point, counts)
        for option in ("", "+ideal", "+unitary", "+paper")
        for counts in (30, 300, 30_000)
    },
}


def run(experiment, seed, row=""):
    """A row with a "+" takes the bench as ideal, and may name the one method to run."""
    option = row.partition("+")[2]
    methods = ["unitary", "lossy"] if option in ("", "ideal") else [option]
    return bc.characterize(experiment, methods, seed=seed, ideal_bench=bool(option), parallel=False)


def one_device(row, seed):
    (experiment, chip), start = ROWS[row](seed), time.process_time()
    result, truth = run(experiment, seed, row), bc.optics.real_bordered(chip)
    gaps = [np.linalg.norm(result.matrix - side) for side in (truth, truth.conj())]
    facts = {"passed": result.passed, "right_side": bool(gaps[0] <= gaps[1])}
    facts["codes"] = [n.code for n in result.notices if n.method in ("", result.recommended)]
    return scored(result, chip) | facts | {"seconds": time.process_time() - start}


def one_pair(row, seed):
    """Two runs on one chip; and the second with one phase moved by 5 sd of the difference."""
    experiment, chip = laser(4, seed)
    repeats = experiment, laser(4, [seed, 1], chip)[0]
    if "+" in row:  # photons, since a laser's error bars always allow for some flaws
        repeats = [bc.simulate(chip, seed=2 * seed + day).experiment for day in (0, 1)]
    first, second = (run(data, seed + day, row) for day, data in enumerate(repeats))
    sd = np.hypot(first.quantity("theta").sd, second.quantity("theta").sd)[2, 3]
    turn, estimate = np.ones((4, 4), complex), second.estimate()
    turn[2, 3] = np.exp(5j * sd)

    def moved(part):
        matrix = (part.matrix_re + 1j * part.matrix_im) * turn
        return part.assign(matrix_re=matrix.real, matrix_im=matrix.imag)

    other = replace(estimate, value=moved(estimate.value), draws=moved(estimate.draws))
    found = bc.compare([first, replace(second, estimates={second.recommended: other})])
    same = bc.compare([first, second])
    return {"alarm": not same.agree, "found": "theta[3,4]" in found.moved, **same.rms_z}


def one_run(row, seed):
    return (one_device if row in ROWS else one_pair)(row, seed)


def main():
    names = [*ROWS, "compare", "compare+unitary"]
    heads = (
        "Row,θ %,α %,Passed %,Passed over 5 sd off %,Right side %,Error,sd θ,sd α,CPU s,Warnings"
    )
    for row, runs in measured_rows("light", __doc__, names, 60, one_run, heads.split(",")):
        if row not in ROWS:
            rms = (runs.theta**2).mean() ** 0.5
            print(
                f"\n{row}: false alarms in {runs.alarm.mean():.0%} of pairs; the moved phase "
                f"named in {runs.found.mean():.0%}; rms z of θ {rms:.2f}."
            )
            continue
        shares = runs.theta, runs.alpha, runs.passed, runs.passed & (runs.worst > 5)
        cells = [f"{100 * share.mean():.1f}" for share in (*shares, runs.right_side)]
        cells += [f"{runs[k].mean():.2g}" for k in ("error", "theta_sd", "alpha_sd", "seconds")]
        codes = runs.codes.map(set).explode().value_counts()
        cells.append(", ".join(f"{code} {count}" for code, count in codes.items()))
        print_cells(row, *cells)


if __name__ == "__main__":
    main()
