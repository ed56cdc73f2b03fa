"""How often the cross-check of a lab's own error bars is right, as a Markdown table.

    python benchmarks/crosscheck.py [ROW ...] [--devices 30] [--seed 0]

The data are simulated by `flawed_bench.py` on a flawless bench, and the replicates are those of
`lab_script.py`. The row `random` has chips of 3 and 4 modes, and `designed` goes through the small
ones of the gallery, every second round with errors of fabrication. `+quick` makes quick runs,
and with `+unitary` the script replaces each replicate by its nearest unitary.
"""

import lab_script
import numpy as np
import pandas as pd
from flawed_bench import Flaws, measure
from rows import measured_rows, print_cells

import bayeschar as bc

DESIGNS = [("splitter", 2), ("tritter", 3), ("fourier", 4), ("hadamard", 4), ("fusion", 4)]
DESIGNS += [("array", 3), ("disordered", 4), ("pyramid", 4), ("cnot", 6)]
FINE = ("agree", "wider")


def chip_and_data(kind, seed, flaws=None):
    modes, chip = 3 + seed % 2, None
    if kind == "designed":
        turn, place = divmod(seed, len(DESIGNS))
        kind, modes = DESIGNS[place]
        chip = bc.simulation.designed_chip(kind, modes, fabrication=0.02 * (turn % 2), seed=seed)
    lit = chip is not None and [
        ports
        for ports in bc.optics.all_scans(modes)
        if (abs(chip[np.ix_(np.subtract(ports[2:], 1), np.subtract(ports[:2], 1))]) > 1e-3).all()
    ]
    return kind, *measure(flaws or Flaws(), seed, modes, chip, ports=lit or None)


def shrunk(matrices, factor):
    """Each replicate, on the side of the first, nearer to their median by this factor."""
    first = np.where(matrices[0] == 0, 1, matrices[0])
    sides = np.array([matrices, matrices.conj()])
    matrices = sides[abs(np.angle(sides / first)).sum((2, 3)).argmin(0), np.arange(len(matrices))]
    logs = np.log(np.where(matrices == 0, 1, matrices / first))
    centre = np.median(logs.real, 0) + 1j * np.median(logs.imag, 0)
    return first * np.exp(centre + (logs - centre) / factor) * (matrices != 0)


def statuses(result, seed, is_unitary):
    rng = np.random.default_rng(seed)
    right = lab_script.replicates(result.experiment, 300, rng)
    right = lab_script.unitaries(right) if is_unitary else right
    outputs, inputs = np.exp(2j * np.pi * rng.random((2, *right.shape[:2])))
    turns, other = outputs[:, :, None] * inputs[:, None], np.roll(right, 1, 1)
    found = {}
    for name, matrices in ("right", right), ("shrunk", shrunk(right, 3)):
        found[name] = result.crosscheck(matrices).status
        images = [result.crosscheck(each).status for each in (matrices.conj(), matrices * turns)]
        found[f"{name}_is_invariant"] = images == [found[name]] * 2
    return found | {"reordered": result.crosscheck(other).slip}


def one_device(row, seed):
    kind, *switches = row.split("+")
    name, experiment, _ = chip_and_data(kind, seed)
    result = bc.characterize(experiment, seed=seed, bootstrap=300, quick="quick" in switches)
    return {"chip": name} | statuses(result, seed, "unitary" in switches)


def main():
    heads = ["Row", "Chips", "Right: agree or wider", "Shrunk: too_narrow", "Same in any gauge"]
    heads += ["Other order named", "The others, right", "The others, shrunk"]
    rows = measured_rows("crosscheck", __doc__, ["random", "designed"], 30, one_device, heads)
    for row, runs in rows:
        due = runs.right.isin(FINE), runs.shrunk == "too_narrow"
        same = runs.right_is_invariant & runs.shrunk_is_invariant
        others = [
            ", ".join(pd.Series(runs.chip + " " + runs[name])[~is_due])
            for name, is_due in zip(("right", "shrunk"), due, strict=True)
        ]
        counts = (each.sum() for each in (*due, same, runs.reordered != ""))
        print_cells(row, len(runs), *counts, *others)


if __name__ == "__main__":
    main()
