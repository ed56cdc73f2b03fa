"""Runs in which the lab has left something unsaid, as a Markdown table.

    python benchmarks/unstated.py [ROW ...] [--devices 20] [--seed 0]

The data are simulated by `flawed_bench.py`. The row `4x2of6` has 4 outputs and 2 inputs of a 6-mode
chip whose size is not stated, and `block` takes such shapes in turn. `R=0.33` is calibrated on a
splitter of that unstated reflectivity. Add `+quick` for a quick run.
"""

import re
from dataclasses import replace

import numpy as np
from flawed_bench import GAMMA, Flaws, measure
from rows import measured_rows, print_cells

import bayeschar as bc

SHAPES = ["3x3of6", "4x2of6", "3x3of4", "4x3of6", "4x4of5", "5x3of6", "2x4of6", "5x5of8", "3x2of4"]
ROWS = ["block", "2x2of4", "6x3of6", "4x2of4", "2x2of2", "3x3of3", "R=0.5", "R=0.44", "R=0.33"]


def part_of(experiment, outputs, inputs):
    """What a lab would have, had it used only the first ports."""
    scans = [s for s in experiment.scans if s.ports[1] <= inputs and s.ports[3] <= outputs]
    singles = bc.Singles(experiment.singles.counts[:, :outputs, :inputs])
    return replace(experiment, singles=singles, scans=scans, spectra=experiment.spectra[0])


def one_device(row, seed):
    name = SHAPES[seed % len(SHAPES)] if row.startswith("block") else row
    if shape := re.match(r"(\d+)x(\d+)of(\d+)", name):
        outputs, inputs, modes = map(int, shape.groups())
        experiment, chip = measure(Flaws(), seed, modes)
        experiment, chip = part_of(experiment, outputs, inputs), chip[:outputs, :inputs]
    else:
        reflectivity = float(name.split("+")[0].removeprefix("R="))
        experiment, chip = measure(Flaws(reflectivity=reflectivity), seed, 3 + seed % 3)
    result = bc.characterize(experiment, "unitary,lossy", seed=seed, quick="+quick" in row)
    found = {"passed": result.passed}
    found["asked"] = any(notice.code == "unknown_size" for notice in result.notices)
    for name, truth in (("modulus", abs(chip)), ("gamma", GAMMA)):
        value, sd, lower, upper = (np.asarray(part) for part in result.quantity(name))
        found[name] = float(np.mean((lower <= truth) & (truth <= upper)))
        found[f"{name}_sd"] = float(np.median(sd))
        found[f"{name}_worst"] = float(np.max(abs(value - truth) / sd))
    return found


def main():
    heads = ["Row", "Passed", "Asked for modes", "Passed over 5 sd off"]
    heads += ["Moduli %", "γ %", "sd of moduli", "sd γ"]
    for row, runs in measured_rows("unstated", __doc__, ROWS, 20, one_device, heads):
        good = runs[runs.passed]
        wrong = (good.modulus_worst > 5) | (good.gamma_worst > 5)
        shares = [f"{100 * column.mean():.0f}" for column in (good.modulus, good.gamma)]
        sizes = [f"{column.median():.2g}" for column in (good.modulus_sd, good.gamma_sd)]
        print_cells(row, len(good), runs.asked.sum(), wrong.sum(), *shares, *sizes)


if __name__ == "__main__":
    main()
