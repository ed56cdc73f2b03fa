"""Slips in laser data, and false alarms on sound data, as a Markdown table.

    python benchmarks/laser_slips.py [ROW ...] [--devices 20] [--seed 0]

The chips have 3 to 6 modes, and half of them have only the first input swept against the others.
The runs are quick ones of `unitary` and `lossy`, since slips are found before any sampling. Rows
that begin with "photons" have the scans of `flawed_bench.py`, and no laser.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from flawed_bench import Flaws, measure
from flaws import FIVE, scored
from light import laser
from rows import measured_rows, print_cells
from scipy.stats import unitary_group

import bayeschar as bc
from bayeschar.base.codes import FAILURES

ACCUSATIONS = {"swapped_ports", "transposed_singles", "sweep_direction", "unfitted_sweep"}


def reversed_sweeps(experiment, rng, count=1):
    sweeps = list(experiment.sweeps)
    for n in rng.choice(len(sweeps), min(count, len(sweeps) - 1), replace=False):
        sweeps[n] = replace(sweeps[n], inputs=sweeps[n].inputs[::-1])
    return replace(experiment, sweeps=sweeps)


def swapped_outputs(experiment, rng, in_all=True, count=2):
    """`count` outputs each take the next one's number."""
    order, sweeps = np.arange(experiment.modes + 1), list(experiment.sweeps)
    ports = rng.choice(order[1:], count, replace=False)
    order[ports] = np.roll(ports, 1)
    for n in range(len(sweeps)) if in_all else rng.choice(len(sweeps), 1):
        sweeps[n] = replace(sweeps[n], output=order[sweeps[n].output])
    return replace(experiment, sweeps=sweeps)


def exchanged_sweeps(experiment, rng):
    sweeps = list(experiment.sweeps)
    pair = rng.choice(len(sweeps), 2, replace=False)
    for to, source in zip(pair, pair[::-1], strict=True):
        sweeps[to] = replace(experiment.sweeps[source], inputs=sweeps[to].inputs)
    return replace(experiment, sweeps=sweeps)


def wrong_input(experiment, rng):
    sweeps, n = list(experiment.sweeps), rng.integers(len(experiment.sweeps))
    other = rng.choice(np.setdiff1d(experiment.block.inputs, sweeps[n].inputs))
    sweeps[n] = replace(sweeps[n], inputs=(other, sweeps[n].inputs[1]))
    return replace(experiment, sweeps=sweeps)


def transposed_singles(experiment, _):
    powers = bc.Singles.from_power(experiment.singles.counts.swapaxes(1, 2))
    return replace(experiment, singles=powers)


def with_laser(seed, slip=None, loss=0.0, scans=False, **options):
    rng, modes = np.random.default_rng([seed, 1]), 3 + seed % 4
    first, second = unitary_group.rvs(modes, 2, random_state=rng)
    chip = first * np.exp(loss * rng.normal(size=modes)) @ second
    options = {"pairs": ("all", "first")[seed // 4 % 2]} | options
    experiment = laser(modes, seed, chip, **options)[0]
    if scans:
        experiment = replace(measure(Flaws(), seed, modes, chip)[0], sweeps=experiment.sweeps)
    return slip(experiment, rng) if slip else experiment, chip


def with_photons(seed, **flaws):
    return measure(Flaws(**flaws), seed, 3 + seed % 4)


LASERS = {
    "clean": {},
    "clean-steps": {"steps": True},
    "scatter": {"scatter": 0.03},
    "lossy": {"loss": 0.05},
    "reversed": {"slip": reversed_sweeps},
    "three-reversed": {"slip": partial(reversed_sweeps, count=3)},
    "outputs-swapped": {"slip": swapped_outputs},
    "outputs-swapped-once": {"slip": partial(swapped_outputs, in_all=False)},
    "outputs-rotated": {"slip": partial(swapped_outputs, count=3)},
    "outputs-swapped+scans": {"slip": swapped_outputs, "scans": True},
    "exchanged": {"slip": exchanged_sweeps},
    "wrong-input": {"slip": wrong_input},
    "transposed": {"slip": transposed_singles},
    **{d: {"drive": d, "steps": True, "points": 80} for d in ("triangle", "sawtooth", "sine")},
    "triangle+phase": {"drive": "triangle", "points": 80},
}
ROWS = {name: partial(with_laser, **options) for name, options in LASERS.items()} | {
    "photons-flawed": partial(with_photons, **FIVE),
    "photons-drift": partial(with_photons, drift=0.03, polarization=0.02),
    "photons-lossy": partial(with_photons, internal_loss=0.08),
}


def one_device(row, seed):
    (experiment, chip), start = ROWS[row](seed), time.process_time()
    result = bc.characterize(experiment, "unitary,lossy", seed=seed, quick=True, parallel=False)
    codes = {n.code for n in result.notices if n.method in ("", result.recommended)}
    return {
        # A full run has no approximation to fail.
        "passed": not codes & set(FAILURES) - {"poor_approximation"},
        "named": bool(codes & ACCUSATIONS),
        "implausible": "implausible_fit" in codes,
        "worst": scored(result, chip)["worst"],
        "said": [n.message for n in result.notices if n.code in (*ACCUSATIONS, "implausible_fit")],
        "seconds": time.process_time() - start,
    }


def main():
    heads = ["Row", "Chips", "Name a slip", "Implausible", "Pass", "Pass over 5 sd off", "CPU s"]
    for row, runs in measured_rows("laser_slips", __doc__, ROWS, 20, one_device, heads):
        counts = runs.named, runs.implausible, runs.passed, runs.passed & (runs.worst > 5)
        print_cells(row, len(runs), *map(sum, counts), f"{runs.seconds.mean():.1f}")


if __name__ == "__main__":
    main()
